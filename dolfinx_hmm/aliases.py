"""Names for the data that have no class of their own."""

from typing import Any

from numpy.typing import ArrayLike

type Json = dict[str, Any]
"""A table that can be stored as JSON or TOML: a summary, a manifest or a case."""

type ViewOption = str | float | ArrayLike | None
"""An option of a picture: a name, a number or a point."""
