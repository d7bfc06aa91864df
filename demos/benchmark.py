r"""# The paper's benchmark

A square core of 20 × 20 insulated iron grains lies in a coil at 50 kHz. We solve it twice: with
every grain meshed, and with a periodic cell at each Gauss point of a coarse mesh. Both solve

$$(\sigma\,\partial_t a, v) + (h(\operatorname{curl} a), \operatorname{curl} v) = (j, v),$$

but on the coarse mesh $h$ is the answer of a cell. `demos/paper.py` draws all the paper's figures.
"""

import sys

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device, smc_problem

small = "--small" in sys.argv
iron = hmm.Material(hmm.Brauer(388, 0.3774, 2.97), conductivity=5e6)
run = {"end": 6e-7, "steps": 3} if small else {"end": 1e-5, "steps": 50}
run["options"] = hmm.SolverOptions(accuracy=0.02)  # Both share the error of the paper's steps.

cell = hmm.Cell(smc_cell(3e-6), None, {1: iron, 2: hmm.AIR})
homogenized = hmm.solve(smc_problem(smc_device(5), cell, 4e9), hmm.WaveformRelaxation(), **run)
resolved = hmm.solve(
    smc_problem(smc_device(grains=10, grain_elements=14 if small else 20), iron, 4e9), **run
)

difference = abs(homogenized.eddy_loss - resolved.eddy_loss).max() / resolved.eddy_loss.max()
print(f"50 cells give the loss of 100 meshed grains within {difference:.1%}")
homogenized.plot("two_scale", "benchmark.png", field="j")
