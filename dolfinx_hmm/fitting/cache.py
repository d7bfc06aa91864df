"""Fits that have been made, by their inputs."""

import contextlib
import hashlib
import json
import os
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.system.caches import is_writable, source_digest, spare_cache


def digest(inputs: object) -> str:
    """Of anything that JSON or NumPy can list. Checkpoints store it, so it must not change."""
    text = json.dumps(inputs, default=lambda values: np.asarray(values).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _key(inputs: object) -> str:
    """A fit runs through laws, cells and solvers, so any change of the package makes it anew."""
    return digest([inputs, source_digest()])


def cached(inputs: object, work: Callable[[], Json]) -> Json:
    """The work's result. It has been through JSON, whether it is new or not."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(home) / "dolfinx_hmm/fits"
    folder = folder if is_writable(folder) else spare_cache()
    path = folder / f"{_key(inputs)}.json"
    with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
        crc, text = json.loads(path.read_text())
        if crc == zlib.crc32(text.encode()):
            return dict(json.loads(text))
    text = json.dumps(work())
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as draft:
            json.dump([zlib.crc32(text.encode()), text], draft)
        os.replace(draft.name, path)
    return dict(json.loads(text))
