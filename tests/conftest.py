import compileall
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

SURROUNDINGS = {
    "MPLBACKEND": "Agg",
    # The other cores belong to other workers, so nothing may wait by spinning.
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "10",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
os.environ.update(SURROUNDINGS | dict(os.environ))

import dolfinx_hmm  # noqa: E402 (loads MPI before any test imports DOLFINx)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

LONGEST_FIRST = ("run", "examples", "fitting", "macro", "studies", "checks", "migrations")
"""The other folders' files are short, and fill the time until both workers have ended."""


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would begin with the files with most tests.


def pytest_sessionstart(session):
    """With PYTHONDONTWRITEBYTECODE, each process that a test starts would compile the package."""
    if not hasattr(session.config, "workerinput"):
        compileall.compile_dir(Path(dolfinx_hmm.__file__).parent, quiet=2)


@pytest.hookimpl(tryfirst=True)  # Some versions of xdist read the groups in this hook.
def pytest_collection_modifyitems(items):
    """A file stays on one worker, so that what its tests share is computed once."""
    places = {folder: place for place, folder in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: places.get(item.path.parent.name, len(places)))
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))


@pytest.fixture
def no_cached_fits(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("XDG_CACHE_HOME", folder)
        yield folder
