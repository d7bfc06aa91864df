"""The benchmark's geometry, under the name by which scripts copied from the demos import it."""

from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device, smc_problem

__all__ = ["smc_cell", "smc_device", "smc_problem"]
