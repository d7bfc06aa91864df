"""What a cell solver needs from linear algebra. The backends are batched, plain and reduced."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.cell.model import CellModel
from dolfinx_hmm.materials.points import MaterialPoints

SAME_STEP = 1e-9
"""A relative difference between two time steps that is only the rounding of their ends."""

type Weight = float | Array
"""A number for all cells of a batch, or one for each."""


class Committed(NamedTuple):
    """The means over each cell of a batch after a step, in J/m³; and `beyond` of `Totals`."""

    stored: Array
    hysteresis: Array
    excess: Array
    beyond: Array


class Factor(ABC):
    """The factored Jacobians of a batch of cells.

    Attributes:
        coefficient: The c in ∂t x ≈ c x − past that they were made with.
        tangent: The Schur complement on b_M, shape (cells, dim, dim).
        sensitivity: Z = ∂x/∂b_M, shape (dim, size + dim, cells).
    """

    coefficient: float
    tangent: Array
    sensitivity: Array

    def serves(self, coefficient: float) -> bool:
        """Whether it was made for time steps of this length."""
        return abs(self.coefficient / coefficient - 1) < SAME_STEP

    @abstractmethod
    def solve(self, rhs: Array) -> Array:
        """Solve at fixed b_M, in place, for `rhs` of shape (columns, size + dim, cells).

        The rows of b_M become zero. Returns what they condense to, shape (cells, dim, columns).
        """


class Backend(ABC):
    """Residuals and Jacobians of `width` cells at once; a state x has shape (size + dim, width).

    A backend remembers the last x that it loaded, so each thread needs its own.

    Attributes:
        factor_bytes: The memory of a factor that is kept; infinite if none can be.
        cheap_factor: Whether a new factor costs so little that an old one is never worth it.
    """

    name: str
    model: CellModel
    width: int
    factor_bytes: float
    cheap_factor: bool

    @abstractmethod
    def load(self, x: Array) -> Array:
        """Compute b from x. Returns each cell's largest b² in the nonlinear phases."""

    @abstractmethod
    def force(self, laws: list[MaterialPoints], dt: float) -> Array:
        """(h, curl v) at the loaded state. It makes a trial of each law."""

    @abstractmethod
    def factorize(
        self, laws: list[MaterialPoints], coefficient: float, *, keep: bool, old: Factor | None
    ) -> Factor:
        """Factor the Jacobian at the last `force`.

        Unless it is to be kept, the next factor may overwrite it. It may overwrite `old`.
        """

    @abstractmethod
    def mean_tangent(self, laws: list[MaterialPoints]) -> Array:
        """⟨∂h/∂b⟩ at the last `force`, shape (cells, dim, dim)."""

    @abstractmethod
    def commit(self, laws: list[MaterialPoints]) -> Committed:
        """Commit the last `force`."""

    @abstractmethod
    def mass(self, x: Array) -> Array:
        """The eddy-current matrix times x."""

    @abstractmethod
    def dot(self, x: Array, y: Array) -> Array:
        """x·y for each cell."""

    @abstractmethod
    def combine(self, weights: tuple[Weight, ...], terms: tuple[Array, ...]) -> Array:
        """Σ weight × term, for up to four terms."""

    @abstractmethod
    def twin(self) -> "Backend | None":
        """A backend for another thread, if threads are of use."""
