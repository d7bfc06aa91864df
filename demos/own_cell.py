r"""# A cell of your own

Any DOLFINx mesh of a box is a cell, if its opposite sides match. This one is a ribbon and its gap,
with an anisotropic law. The ribbon is easy to magnetize along its length, and saturates there:

$$h = \left((\nu_x + k\,b_x^8)\,b_x,\ \ \nu_y\,b_y\right).$$

We drive the cell in each direction, and then assemble its weak problem ourselves.
"""

import sys

from mpi4py import MPI

import dolfinx
import matplotlib.pyplot as plt
import numpy as np

import dolfinx_hmm as hmm

PERIOD, FILL, SIGMA, FREQUENCY = 1e-4, 0.8, 2e6, 400
RIBBON, GAP = 1, 2

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [PERIOD, PERIOD]], [3, 20])
elements = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
y = dolfinx.mesh.compute_midpoints(mesh, 2, elements)[:, 1]
groups = np.where(abs(y / PERIOD - 0.5) < FILL / 2, RIBBON, GAP).astype(np.int32)
tags = dolfinx.mesh.meshtags(mesh, 2, elements, groups)


# A law is a NumPy function of b, whose last axis holds the components.
def oriented(b):
    along, across = b[..., 0], b[..., 1]
    return np.stack([(100 + 20 * along**8) * along, 2000 * across], axis=-1)


cell = hmm.Cell(mesh, tags, {RIBBON: hmm.Material(oriented, SIGMA), GAP: hmm.AIR})

peaks = np.linspace(0.1, 1.4, 3 if "--small" in sys.argv else 14)
along, across = (hmm.characterize(cell, peaks, [FREQUENCY], direction=d) for d in np.eye(2))
thin_sheet = SIGMA * (np.pi * FREQUENCY * PERIOD * peaks) ** 2 * FILL / 6
difference = abs(along.eddy_loss.ravel() / thin_sheet - 1).max()
print(f"Along the ribbon the loss is within {difference:.1%} of a thin sheet's")

# The weak problem is open. Its state is the periodic unknowns, and then the mean flux density.
forms = cell.forms
state = np.append(np.zeros(forms.size), [1.0, 0.0])
for _ in range(12):  # Newton's method for the static field
    forms.assign(state, rate=0 * state)
    force = dolfinx.fem.assemble_vector(dolfinx.fem.form(forms.magnetic)).array
    jacobian = dolfinx.fem.assemble_matrix(dolfinx.fem.form(forms.magnetic_jacobian)).to_dense()
    periodic = forms.periodic[:, : forms.size].toarray()
    step = np.linalg.lstsq(periodic.T @ jacobian @ periodic, -periodic.T @ force)[0]
    state[: forms.size] += step
h_M = dolfinx.fem.assemble_scalar(dolfinx.fem.form(forms.h_M[0]))
print(f"A static 1 T along the ribbon takes {h_M:.4g} A/m")

figure, axes = plt.subplots(layout="constrained")
for label, found in (("along the ribbon", along), ("across it", across)):
    axes.semilogx(np.abs(found.h).max(axis=(-2, -1)).ravel(), peaks, "o-", label=label)
axes.set(xlabel="peak field (A/m)", ylabel="peak flux density (T)")
axes.legend()
figure.savefig("own_cell.png", dpi=130)
