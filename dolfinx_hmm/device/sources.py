"""The windings that drive a device, and the paths of their turns."""

import numpy as np
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.errors import InputError, number, positive
from dolfinx_hmm.fem.formulation import cartesian
from dolfinx_hmm.materials.spatial import SpatialField
from dolfinx_hmm.supplies.waveforms import Waveform, checked_waveform


def _vector(name: str, value: ArrayLike) -> Array:
    array = finite_array(name, value)
    if array.shape not in ((2,), (3,)):
        raise InputError(f"{name} must have 2 or 3 components, not {value!r}.")
    return cartesian(array)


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


class ClosedLoop:
    """Turns of any shape in 3D. They run as a direct current would, round their region.

    Args:
        point: In the winding, in metres.
        direction: Of the current there, roughly.
    """

    def __init__(self, point: ArrayLike, direction: ArrayLike) -> None:
        self.point, self.direction = _vector("point", point), _vector("direction", direction)
        if not self.direction.any():
            raise InputError("direction must not be zero.")


class BetweenFaces:
    """Turns of any shape in 3D. They run as a direct current would, from one face to another.

    Both are facet tags, and must lie on `FluxParallel` boundaries.
    """

    def __init__(self, entry: int, exit: int) -> None:
        self.faces = (entry, exit)


type WindingPath = Racetrack | ClosedLoop | BetweenFaces


class Source:
    """A stranded winding with a given current density, times a waveform.

    It has no eddy currents. The conductivity of its material gives its resistance.

    Args:
        current_density: In A/m². A vector, or a number out of plane and with a `path`. Or a
            DOLFINx function or a UFL expression.
        waveform: A function of time.
        path: The direction of the turns.
        turns: Their number, which scales the flux linkage and the voltage.
        fill_factor: The wire's share of the cross-section, for the resistance.
    """

    density_field: SpatialField | None = None
    current: float | None = None
    resistance: float | None = None

    def __init__(
        self,
        current_density: ArrayLike | Expr,
        waveform: Waveform,
        *,
        path: WindingPath | None = None,
        turns: float = 1,
        fill_factor: float = 1.0,
    ) -> None:
        if isinstance(current_density, Expr):
            if path is not None or isinstance(self, Coil):
                raise InputError("A field of currents is for a Source with no path.")
            self.density_field = SpatialField("current_density", current_density, (), (2,), (3,))
            current_density = 1.0
        self.current_density = finite_array("current_density", current_density)
        self.waveform = checked_waveform(waveform)
        self.path = path
        self.turns = positive("turns", turns)
        self.fill_factor = positive("fill_factor", fill_factor, 1)

    @property
    def signed_turns(self) -> float:
        """Out of plane: negative if they run against z."""
        return -self.turns if self.current_density.sum() < 0 else self.turns


class Coil(Source):
    """A stranded winding with `turns` turns that each carry `current` (A), times a waveform.

    With edge elements it needs a `path`, or the `direction` of straight conductors. Its
    `resistance`, that of the whole winding, is by default that of its material.
    """

    def __init__(
        self,
        turns: float,
        current: float,
        waveform: Waveform,
        *,
        path: WindingPath | None = None,
        direction: ArrayLike = 1.0,
        fill_factor: float = 1.0,
        resistance: float | None = None,
    ) -> None:
        super().__init__(direction, waveform, path=path, turns=turns, fill_factor=fill_factor)
        self.current = number("current", current)
        self.resistance = None if resistance is None else number("resistance", resistance, 0)


def _no_current(time: float) -> float:
    return 0.0


class Turns(Coil):
    """A `Coil` whose current comes from the circuit, where a `Winding` lists its region."""

    def __init__(
        self,
        turns: float,
        *,
        path: WindingPath | None = None,
        direction: ArrayLike = 1.0,
        fill_factor: float = 1.0,
        resistance: float | None = None,
    ) -> None:
        super().__init__(
            turns,
            1.0,
            _no_current,
            path=path,
            direction=direction,
            fill_factor=fill_factor,
            resistance=resistance,
        )


class VoltageCoil(Turns):
    """A `Coil` on a `voltage` (V), times a waveform. With no depth, all of it is per metre."""

    def __init__(
        self,
        turns: float,
        voltage: float,
        waveform: Waveform,
        *,
        resistance: float | None = None,
        path: WindingPath | None = None,
        direction: ArrayLike = 1.0,
        fill_factor: float = 1.0,
    ) -> None:
        super().__init__(
            turns, path=path, direction=direction, fill_factor=fill_factor, resistance=resistance
        )
        self.voltage, self.supply = number("voltage", voltage), checked_waveform(waveform)
