"""A material: a magnetic law and a conductivity."""

from numpy.typing import ArrayLike

from dolfinx_hmm.materials.functions import LawLike, as_law
from dolfinx_hmm.materials.reversible import Linear, tensor


class Material:
    """A magnetic law and a conductivity.

    Args:
        law: A `Law`, or a NumPy function from b to h.
        conductivity: In S/m: a number, its values along x, y and z, or a symmetric matrix.
    """

    def __init__(self, law: LawLike, conductivity: ArrayLike = 0.0) -> None:
        self.law = as_law(law)
        self.conductivity = tensor("conductivity", conductivity)


AIR = Material(Linear(1.0))
