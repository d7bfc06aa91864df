"""Names for the data that have no class of their own."""

from typing import Any

type Json = dict[str, Any]
"""A table that can be stored as JSON or TOML: a summary, a manifest or a case."""
