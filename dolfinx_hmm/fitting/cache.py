"""Fits that have been made, by their inputs."""

import contextlib
import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.caches import is_writable, spare_cache

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("fitting/*.py", "materials/steel*.py")
"""A change in these makes every fit anew."""


def _key(inputs: object) -> str:
    digest = hashlib.sha256(json.dumps(inputs, default=lambda v: np.asarray(v).tolist()).encode())
    for path in sorted(path for pattern in _SOURCES for path in _PACKAGE.glob(pattern)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:32]


def cached(inputs: object, work: Callable[[], Json]) -> Json:
    """The work's result. It has been through JSON, whether it is new or not."""
    folder = (
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
        / "dolfinx_hmm/fits"
    )
    folder = folder if is_writable(folder) else spare_cache()
    path = folder / f"{_key(inputs)}.json"
    with contextlib.suppress(OSError, ValueError):
        return dict(json.loads(path.read_text()))
    text = json.dumps(work())
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as draft:
            draft.write(text)
        os.replace(draft.name, path)
    return dict(json.loads(text))
