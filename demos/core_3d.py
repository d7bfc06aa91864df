r"""# A laminated core in 3D

Flux fringes at the gap of a stacked ring, and enters the faces of its outer sheets. That drives
currents in their plane, which no cell holds. They flow on the coarse mesh, in the conductivity

$$\sigma_M = \operatorname{diag}(f\sigma,\ f\sigma,\ 0)$$

of sheets with the fill factor $f$. We run the core with and without them.
"""

import sys

import dolfinx_hmm as hmm

path = hmm.write_example("ring-core", "data", overwrite=True)
short = ["time.steps=2", "time.end=2e-4"] if "--small" in sys.argv else []
rough = ["mesh.refine=false", "solver.accuracy=0.03"]  # Both runs take the same mesh.
without, result = (
    hmm.run_case(hmm.read_case(path, [*short, *rough, f"regions.core.macro_currents={choice}"]))
    for choice in ("false", "true")
)

share = 1 - without.summary["means"]["core_loss"] / result.summary["means"]["core_loss"]
print(f"Fringing flux makes {share:.0%} of the loss")
result.plot("device", "core_3d.png", field="mean_loss_density")
