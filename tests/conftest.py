import os

from hypothesis import settings

import dolfinx_hmm  # noqa: F401 (loads MPI before any test imports DOLFINx)

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
