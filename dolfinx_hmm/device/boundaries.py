"""The conditions on a device's boundaries."""

from typing import ClassVar

from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import finite_array
from dolfinx_hmm.errors import count
from dolfinx_hmm.supplies.waveforms import Waveform, checked_waveform


class FluxParallel:
    """n × a = 0: no flux crosses the boundary."""


class TangentialH:
    """n × h is that of the vector `h` (A/m), times a waveform."""

    def __init__(self, h: ArrayLike, waveform: Waveform) -> None:
        self.h, self.waveform = finite_array("h", h), checked_waveform(waveform)


class Periodic:
    """The field repeats on the boundary with the tag `partner`.

    That is this one shifted, or turned about the origin. Their nodes need not match.
    """

    sign: ClassVar[int] = 1

    def __init__(self, partner: int) -> None:
        self.partner = count("partner", partner, 0, 2**31)


class Antiperiodic(Periodic):
    """As `Periodic`, with the field's sign turned: for an odd number of poles."""

    sign = -1


class Open:
    """A circle around a planar device, beyond which there is air without end."""


type Boundary = FluxParallel | TangentialH | Periodic | Open
