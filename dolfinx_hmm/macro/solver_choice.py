"""Whether the device's equations are factored or iterated on, and the memory that either takes."""

from mpi4py import MPI

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.linalg.multigrid import has_hypre
from dolfinx_hmm.linalg.petsc_options import normalized
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.system.host import address_space_left, memory_limit, on_this_machine

DIRECT, AMS, BOOMER_AMG = "direct", "AMS", "BoomerAMG"

FACTOR_SHARE = 0.7
"""Of the memory. The rest is for the mesh and the cells."""

MULTIGRID_BYTES = {AMS: 7500, BOOMER_AMG: 1200}
"""For each unknown, with the matrix and its pattern. That of AMS is from `benchmarks/large.py`."""

GET_HYPRE = "use a DOLFINx whose PETSc has hypre, such as Debian's or conda-forge's"


def solver_bytes(device: DiscreteDevice, solver: str) -> float:
    """On this rank. A factor's are for nested dissection, with room for MUMPS."""
    count, unknowns = device.constraints.count, device.constraints.unknowns
    fill = 1500 if device.problem.formulation.gdim == 2 else 250 * count ** (1 / 3)
    return float(unknowns.size * count / unknowns.total * MULTIGRID_BYTES.get(solver, fill))


def _factor_fits(device: DiscreteDevice) -> bool:
    comm, mine = device.problem.comm, solver_bytes(device, DIRECT) / FACTOR_SHARE
    fits = on_this_machine(comm, mine) <= memory_limit() and mine <= address_space_left()
    return bool(comm.allreduce(fits, MPI.LAND))


def multigrid_for(device: DiscreteDevice) -> str:
    return AMS if device.problem.formulation.on_edges else BOOMER_AMG


def choose_solver(device: DiscreteDevice, options: SolverOptions) -> str:
    """An old factor is far cheaper than multigrid, for as long as it fits. Collective."""
    if options.linear_solver == "iterative":
        if not has_hypre():
            raise InputError(
                f'linear_solver = "iterative" needs hypre, which this PETSc lacks. Leave the key '
                f"out, or {GET_HYPRE}."
            )
        return multigrid_for(device)
    ours = options.linear_solver == "auto" and "pc_type" not in normalized(options.petsc_options)
    return multigrid_for(device) if ours and has_hypre() and not _factor_fits(device) else DIRECT
