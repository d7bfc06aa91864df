"""The user's settings for the solvers."""

from dataclasses import dataclass

from dolfinx_hmm.defaults import DefaultFloat, is_given
from dolfinx_hmm.errors import InputError, choice, count, number
from dolfinx_hmm.linalg.petsc_options import normalized
from dolfinx_hmm.system.host import usable_threads

ACCURACIES = 1e-5, 0.5

USUAL_REDUCTION_TOLERANCE = DefaultFloat(1e-3)


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """How the cells and the macro problem are solved.

    Attributes:
        accuracy: The relative error in the loss and the currents that steps and layers are chosen
            for, where they are not given. A run warns if it estimates 3 times as much.
        max_unknowns: The device's mesh is not refined beyond so many.
        shortcuts: Whether a steady state may spare coupled steps. Its cells then take some steps
            alone, and PWM's ripple comes from a linear response.
        cell_solver: "batched" or "plain" for exact cells. Or "reduced": a model of a few modes,
            which is trained on exact cells and checked against others. "auto" takes the fastest.
        reduction_tolerance: On that model's relative error in losses, energy and h_M.
        threads: For the cells, and for large factorizations. By default one for each core that a
            serial run may use, and one under MPI.
        factor_memory: Bytes, over all ranks, for factors that are kept between iterations. By
            default, what the cells' states leave of 1.2 GB, and at least 0.1 GB.
        linear_solver: For the macro problem: "direct", or "iterative" for hypre's multigrid.
            "auto" takes that if PETSc has it and a factor would not fit in memory.
        regularization: The relative shift of the diagonal of a singular macro Jacobian.
        petsc_options: Options for the macro problem's KSP.
    """

    accuracy: float = 0.01
    max_unknowns: int = 300_000
    shortcuts: bool = True
    cell_solver: str = "auto"
    reduction_tolerance: float = USUAL_REDUCTION_TOLERANCE
    threads: int | None = None
    factor_memory: float | None = None
    linear_solver: str = "auto"
    regularization: float = 1e-11
    petsc_options: dict[str, object] | None = None

    def __post_init__(self) -> None:
        number("accuracy", self.accuracy, *ACCURACIES)
        count("max_unknowns", self.max_unknowns)
        if not isinstance(self.shortcuts, bool):
            raise InputError(f"shortcuts must be true or false, not {self.shortcuts!r}.")
        choice("cell_solver", self.cell_solver, ("auto", "batched", "plain", "reduced"))
        number("reduction_tolerance", self.reduction_tolerance, 1e-12, 0.1)
        if self.factor_memory is not None:
            number("factor_memory", self.factor_memory, 0)
        number("regularization", self.regularization, 1e-14, 1e-6)
        if not isinstance(self.petsc_options, dict | None):
            raise InputError(f"petsc_options must be a table, not {self.petsc_options!r}.")
        choice("linear_solver", self.linear_solver, ("auto", "direct", "iterative"))
        if "pc_type" in normalized(self.petsc_options) and self.linear_solver != "auto":
            raise InputError("Give either linear_solver or a pc_type in petsc_options.")
        if self.threads is not None:
            count("threads", self.threads, 1, 1024)

    @property
    def asks_for_reduction(self) -> bool:
        """Whether either setting for reduced cells was given."""
        return self.cell_solver == "reduced" or is_given(self.reduction_tolerance)

    def thread_count(self, ranks: int) -> int:
        if self.threads is not None:
            return self.threads
        return 1 if ranks > 1 else usable_threads()
