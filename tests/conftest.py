import os
import tempfile

import pytest
from hypothesis import settings

import dolfinx_hmm  # noqa: F401 (loads MPI before any test imports DOLFINx)

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def no_cached_fits(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("XDG_CACHE_HOME", folder)
        yield folder
