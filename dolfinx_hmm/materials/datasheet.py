"""What a steel's maker measures, besides its B-H curve: losses and loops."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError


class LossTable:
    """The loss under a sinusoidal flux, at some points. They are sorted by frequency, then by b.

    Args:
        frequency: Of each point, in hertz.
        b: Its peak flux density, in tesla.
        loss: In W/kg.
        polarization: Whether `b` is the peak polarization J = B − μ0 H instead.
    """

    def __init__(
        self, frequency: ArrayLike, b: ArrayLike, loss: ArrayLike, *, polarization: bool = False
    ) -> None:
        given = {"frequency": frequency, "b": b, "loss": loss}
        columns = [finite_array(name, values) for name, values in given.items()]
        if len({c.shape for c in columns}) > 1 or columns[0].ndim != 1 or not columns[0].size:
            raise InputError("frequency, b and loss must be lists of one length.")
        if min(column.min() for column in columns) <= 0:
            raise InputError("A loss table's frequencies, flux densities and losses are positive.")
        order = np.lexsort(columns[1::-1])
        self.frequency, self.b, self.loss = (column[order] for column in columns)
        self.polarization = polarization

    def __len__(self) -> int:
        return len(self.loss)


class Loop(NamedTuple):
    """One whole symmetric hysteresis loop, in the order of time: h in A/m and b in tesla."""

    h: Array
    b: Array
