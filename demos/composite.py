r"""# A composite's own properties

One cell of coated iron grains is driven by a mean flux density $b_M$. It answers with the field
$h_M$, and so with a permeability and a loss:

$$\mu = \frac{\hat b_M}{\hat h_M}, \qquad
  p = \frac{1}{T} \oint h_M \cdot \mathrm{d}b_M .$$

We compare two coatings, and then look at the eddy currents in the grains of a core.
"""

import sys

import dolfinx_hmm as hmm
from dolfinx_hmm.examples.smc.geometry import smc_device, smc_problem

steps = 16 if "--small" in sys.argv else 64
iron = hmm.Material(hmm.FrohlichKennelly(3000, 2.1), conductivity=1e7, density=7870)

permeabilities = []
for coating in (0.2e-6, 0.4e-6):
    cell = hmm.builtin_cell("voronoi", iron, period=1e-4, grains=5, coating=coating)
    found = hmm.characterize(cell, amplitudes=[0.5], frequencies=[1e4], steps=steps)
    permeabilities.append(found.permeability.real.item())
    print(f"{coating:g} m: μr = {permeabilities[-1]:.0f}, {found.specific_loss.item():.1f} W/kg")

rough = hmm.SolverOptions(accuracy=0.1)  # It is only for a picture.
result = hmm.solve(smc_problem(smc_device(3), cell, 4e9), end=2e-6, steps=4, options=rough)
result.plot("two_scale", "composite.png", field="j")
