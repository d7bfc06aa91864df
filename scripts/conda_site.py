"""The sitecustomize of a .venv on conda-forge's DOLFINx. It stands in for conda's activation."""

import os
import site
import sys

# A venv with the system's packages would also see the user's, and prefer them to conda's.
for folder in site.getsitepackages([sys.base_prefix]):
    site.addsitedir(folder)

# FFCx would look for gcc on the PATH. The environment's own matches its linker and its headers.
os.environ.setdefault("CC", os.path.join(sys.base_prefix, "bin", "gcc"))
