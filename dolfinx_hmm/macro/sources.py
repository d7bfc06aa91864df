"""What drives a device: source currents and boundary conditions."""

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.macro.waveforms import Waveform


def _vector(name: str, value: ArrayLike) -> Array:
    array = finite_array(name, value)
    if array.shape not in ((2,), (3,)):
        raise InputError(f"{name} must have 2 or 3 components, not {value!r}.")
    return cartesian(array)


def _waveform(waveform: Waveform) -> Waveform:
    if not callable(waveform):
        raise InputError(
            f"waveform must be a function of time, such as Sine(50), not {waveform!r}."
        )
    return waveform


class Racetrack:
    """The direction of turns around a box, by the right-hand rule about `axis`.

    Args:
        center: The box's centre, in metres.
        straight: Its lengths along x, y and z: those of the turns' straight parts.
        axis: The coil's axis.
    """

    def __init__(self, center: ArrayLike, straight: ArrayLike, axis: ArrayLike = (0, 0, 1)) -> None:
        self.center, self.straight = _vector("center", center), abs(_vector("straight", straight))
        self.axis = _vector("axis", axis)
        if not self.axis.any():
            raise InputError("axis must not be zero.")
        self.axis /= np.linalg.norm(self.axis)

    def direction(self, x: Array) -> Array:
        offset = x - self.center
        turn = np.cross(self.axis, offset - np.clip(offset, -self.straight / 2, self.straight / 2))
        length = np.linalg.norm(turn, axis=-1, keepdims=True)
        return np.divide(turn, length, out=np.zeros_like(turn), where=length > 0)

    def angle(self, x: Array) -> Array:
        """The angle about the axis."""
        first = np.cross(self.axis, np.eye(3)[np.abs(self.axis).argmin()])
        offset = x - self.center
        return np.arctan2(offset @ np.cross(self.axis, first), offset @ first)


class Circular(Racetrack):
    """The direction of circular turns, by the right-hand rule about `axis`."""

    def __init__(self, center: ArrayLike = (0, 0, 0), axis: ArrayLike = (0, 0, 1)) -> None:
        super().__init__(center, (0, 0, 0), axis)


class Source:
    """A stranded winding with a given current density, times a waveform.

    It has no eddy currents. The conductivity of its material gives its resistance.

    Args:
        current_density: In A/m². A vector, or a number out of plane and with a `path`.
        waveform: A function of time.
        path: The direction of the turns.
        turns: Their number, which scales the flux linkage and the voltage.
        fill_factor: The wire's share of the cross-section, for the resistance.
    """

    current: float | None = None

    def __init__(
        self,
        current_density: ArrayLike,
        waveform: Waveform,
        *,
        path: Racetrack | None = None,
        turns: float = 1,
        fill_factor: float = 1.0,
    ) -> None:
        self.current_density = finite_array("current_density", current_density)
        self.waveform, self.path, self.turns = _waveform(waveform), path, positive("turns", turns)
        self.fill_factor = positive("fill_factor", fill_factor, 1)


class Coil(Source):
    """A stranded winding with `turns` turns that each carry `current` (A), times a waveform.

    With edge elements it needs a `path`, or the `direction` of straight conductors.
    """

    def __init__(
        self,
        turns: float,
        current: float,
        waveform: Waveform,
        *,
        path: Racetrack | None = None,
        direction: ArrayLike = 1.0,
        fill_factor: float = 1.0,
    ) -> None:
        super().__init__(direction, waveform, path=path, turns=turns, fill_factor=fill_factor)
        self.current = number("current", current)


class FluxParallel:
    """n × a = 0: no flux crosses the boundary."""


class TangentialH:
    """n × h is that of the vector `h` (A/m), times a waveform."""

    def __init__(self, h: ArrayLike, waveform: Waveform) -> None:
        self.h, self.waveform = finite_array("h", h), _waveform(waveform)
