"""A material: a magnetic law and a conductivity."""

from numpy.typing import ArrayLike

from dolfinx_hmm.errors import positive
from dolfinx_hmm.materials.functions import LawLike, as_law
from dolfinx_hmm.materials.reversible import Linear, tensor


class Material:
    """A magnetic law and a conductivity.

    Args:
        law: A `Law`, or a NumPy function from b to h.
        conductivity: In S/m: a number, its values along x, y and z, or a symmetric matrix.
        density: In kg/m³.
    """

    def __init__(
        self, law: LawLike, conductivity: ArrayLike = 0.0, density: float | None = None
    ) -> None:
        self.law = as_law(law)
        self.conductivity = tensor("conductivity", conductivity)
        self.density = None if density is None else positive("density", density)

    @property
    def magnetic(self) -> bool:
        return not isinstance(self.law, Linear) or bool(self.law.relative_permeability.max() > 1)


AIR = Material(Linear(1.0))
