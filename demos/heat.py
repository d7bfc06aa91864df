r"""# Heat, and back again

A run's `heat_density` $q$ holds all of its losses. We solve steady conduction in plain DOLFINx,

$$-\operatorname{div}(\lambda \operatorname{grad} T) = q,$$

and give the temperature back as the copper's conductivity. Each run starts from the one before.
The device is a long laminated limb in a coil, for which the temperature has a closed form.
"""

import sys

from mpi4py import MPI

import dolfinx
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx.fem.petsc import LinearProblem

import dolfinx_hmm as hmm

LIMB, BUILD, HEIGHT, DEPTH = 0.01, 0.01, 0.1, 0.05
CORE, COIL = 1, 2
TURNS, FILL, COPPER, ALPHA = 600, 0.5, 5.8e7, 0.00393
LAMBDA_CORE, LAMBDA_COIL, COOLED = 20.0, 0.5, 40.0  # in W/(m K), and in °C

columns = 20 if "--small" in sys.argv else 40
mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [LIMB + BUILD, HEIGHT]], [columns, 1])
elements = np.arange(len(mesh.topology.original_cell_index), dtype=np.int32)
in_coil = dolfinx.mesh.compute_midpoints(mesh, 2, elements)[:, 0] > LIMB
tags = dolfinx.mesh.meshtags(mesh, 2, elements, np.where(in_coil, COIL, CORE).astype(np.int32))
middle = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.isclose(x[0], 0))

space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
temperature = dolfinx.fem.Function(space)
temperature.x.array[:] = COOLED

# The conductivity is a UFL expression. Each run reads the temperature as it is then.
copper = hmm.Material(hmm.Linear(1), COPPER / (1 + ALPHA * (temperature - 20)))
steel = hmm.Material(hmm.FrohlichKennelly(100, 1.9), conductivity=2e6)
sheets = hmm.builtin_cell("laminate", steel, dim=3, thickness=0.5e-3, fill_factor=0.96)
problem = hmm.Problem(
    mesh,
    tags,
    dolfinx.mesh.meshtags(mesh, 1, middle, 1),
    regions={CORE: sheets, COIL: copper},
    sources={COIL: hmm.VoltageCoil(TURNS, 900, hmm.Sine(400), fill_factor=FILL)},
    boundaries={1: hmm.FluxParallel()},
    names={"core": CORE, "coil": COIL},
    depth=DEPTH,
)

u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
dx = ufl.Measure("dx", mesh, subdomain_data=tags)
flow = ufl.inner(ufl.grad(u), ufl.grad(v))
conduction = LAMBDA_CORE * flow * dx(CORE) + LAMBDA_COIL * flow * dx(COIL)
face = dolfinx.fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], LIMB + BUILD))
cooling = dolfinx.fem.dirichletbc(COOLED, face, space)

direct = {"ksp_type": "preonly", "pc_type": "lu"}
options = {"petsc_options_prefix": "heat", "petsc_options": direct}

result, change, rounds = None, np.inf, 0
while change > 0.1:
    result = hmm.solve(problem, period="auto", start=result)
    before = temperature.x.array.copy()
    heating = result.functions["heat_density"] * v * dx
    LinearProblem(conduction, heating, bcs=[cooling], u=temperature, **options).solve()
    change = mesh.comm.allreduce(abs(temperature.x.array - before).max(), MPI.MAX)
    rounds += 1
    if mesh.comm.rank == 0:
        watts = result.summary["means"]["winding_loss"]
        print(
            f"Round {rounds}: {watts:.4g} W in the coil, whose temperature moves by {change:.2f} K"
        )

# In the coil, q is in proportion to 1 + α (T − 20). So that is a cosine and a sine of x.
density = TURNS * result.summary["rms"]["current_coil"] / (BUILD * HEIGHT)
k = density * np.sqrt(ALPHA / (FILL * COPPER * LAMBDA_COIL))
sine = -ALPHA * result.summary["means"]["iron_loss"] / (HEIGHT * DEPTH * LAMBDA_COIL * k)
cosine = (1 + ALPHA * (COOLED - 20) - sine * np.sin(k * BUILD)) / np.cos(k * BUILD)
x = space.tabulate_dof_coordinates()[:, 0]
exact = 20 + (cosine * np.cos(k * (x - LIMB)) + sine * np.sin(k * (x - LIMB)) - 1) / ALPHA
coil = x >= LIMB
difference = mesh.comm.allreduce(abs(temperature.x.array - exact)[coil].max(initial=0), MPI.MAX)
if mesh.comm.rank == 0:
    print(f"In the coil, the temperature is within {difference:.2f} K of the closed form")
    order = np.argsort(x)
    figure, axes = plt.subplots(layout="constrained")
    axes.plot(1e3 * x[order], temperature.x.array[order], label="DOLFINx, from heat_density")
    axes.plot(1e3 * x[coil][::4], exact[coil][::4], "k.", label="closed form, in the coil")
    axes.set(xlabel="distance from the limb's middle (mm)", ylabel="temperature (°C)")
    axes.legend()
    figure.savefig("heat.png", dpi=130)
