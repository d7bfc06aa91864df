r"""# A term of your own

A foil round a coil is too thin to mesh. With the conductivity $\sigma$ and the thickness $d$, it is
one more term of the weak problem, on a boundary:

$$\int_\Gamma \sigma d\ \partial_t a\ v\ \mathrm{d}s .$$

We write that term in UFL, add the foil's loss as an output, and compare it with the closed form.
"""

import sys

from mpi4py import MPI

import dolfinx
import matplotlib.pyplot as plt
import numpy as np

import dolfinx_hmm as hmm

LIMB, BUILD, HEIGHT = 0.01, 0.01, 0.1  # half of a long limb, and the coil beside it
CORE, COIL, MIDDLE, FOIL = 1, 2, 1, 2
CONDUCTANCE = 3.5e7 * 20e-6  # σ d

mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [LIMB + BUILD, HEIGHT]], [16, 2])
elements = np.arange(len(mesh.topology.original_cell_index), dtype=np.int32)
in_coil = dolfinx.mesh.compute_midpoints(mesh, 2, elements)[:, 0] > LIMB
tags = dolfinx.mesh.meshtags(mesh, 2, elements, np.where(in_coil, COIL, CORE).astype(np.int32))
sides = dolfinx.mesh.locate_entities_boundary(
    mesh, 1, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], LIMB + BUILD)
)
outside = dolfinx.mesh.compute_midpoints(mesh, 1, sides)[:, 0] > LIMB
facet_tags = dolfinx.mesh.meshtags(mesh, 1, sides, np.where(outside, FOIL, MIDDLE).astype(np.int32))


# Each function gets the device's unknowns in UFL. The Jacobian follows by ufl.derivative.
def foil(f):
    return CONDUCTANCE * f.rate * f.v * f.ds(FOIL)


def foil_loss(f):
    return CONDUCTANCE * f.rate**2 * f.ds(FOIL)


problem = hmm.Problem(
    mesh,
    tags,
    facet_tags,
    regions={CORE: hmm.Material(hmm.Linear(100)), COIL: hmm.AIR},
    sources={COIL: hmm.Coil(100, 1.0, hmm.Sine(200))},
    boundaries={MIDDLE: hmm.FluxParallel()},
    terms=[foil],
    outputs={"foil_loss": foil_loss},
)
result = hmm.solve(problem, period="auto", steps=50 if "--small" in sys.argv else 200)
watts = result.summary["means"]["foil_loss"]

# The foil is a shorted turn. Its current follows from the flux that it and the coil make.
of_coil = hmm.MU0 * (100 * LIMB + BUILD / 2) * 100 / HEIGHT
of_foil = hmm.MU0 * (100 * LIMB + BUILD)
admittance = 2j * np.pi * 200 * CONDUCTANCE
current = admittance * of_coil / (1 + admittance * of_foil)
difference = abs(watts / (abs(current) ** 2 / (2 * CONDUCTANCE) * HEIGHT) - 1)
if mesh.comm.rank == 0:
    print(f"The foil loses {watts:.4g} W/m, which is {difference:.2%} from the closed form")
    exact = (current * np.exp(2j * np.pi * 200 * result.time)).imag ** 2 / CONDUCTANCE * HEIGHT
    figure, axes = plt.subplots(layout="constrained")
    axes.plot(1e3 * result.time, result.foil_loss, label="the output foil_loss")
    axes.plot(1e3 * result.time[::5], exact[::5], "k.", label="closed form")
    axes.set(xlabel="time (ms)", ylabel="loss in the foil (W/m)")
    axes.legend(loc="upper right")
    figure.savefig("own_term.png", dpi=130)
