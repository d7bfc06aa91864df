"""`python -m dolfinx_hmm` is the command line."""

import sys

from dolfinx_hmm.cli import main

sys.exit(main())
