"""Steels, ferrites and powders: a reversible curve, hysteresis and rate-dependent loss."""

import math
import warnings
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array, finite_array
from dolfinx_hmm.defaults import DefaultText
from dolfinx_hmm.errors import InputError, ModelWarning, choice, positive
from dolfinx_hmm.lanes import LANES
from dolfinx_hmm.materials import core_kernel
from dolfinx_hmm.materials.curves import BHCurve
from dolfinx_hmm.materials.datasheet import DataRange
from dolfinx_hmm.materials.excess import SMOOTHING, excess_coefficients
from dolfinx_hmm.materials.law import MU0, HistoryLaw, Law
from dolfinx_hmm.materials.reversible import flux_axes, parameter

ALONG_X = DefaultText("x")


class _Part(NamedTuple):
    """Coefficients along one direction, or their surplus over another's."""

    slopes: Array  # of the reversible curve, at the nodes
    stiffnesses: Array
    excess: Array
    slips: Array


class CoreLaw(HistoryLaw):
    """h = h_an(b) + Σ (k_i stop_i + the field of its slip) + Σ k_j lag_j + an excess field.

    A stop follows the changes of b, but is held within a ball of radius r_i. One with an onset acts
    only where |b| is above that: it is the loss in the knee, where domains vanish and come back.
    While a stop slips at the rate v, it adds the field (c0 + c1 b²) v^p for each power p. A lag
    follows the changes of b too, and decays with its time constant. The excess field is
    (c0 + c1 b²) ∂t b / (|∂t b|² + ε²)^¼.

    Towards saturation, changes across b count ever less, so the loss under a rotating field falls
    to zero. Each step has a convex potential, and the dissipation is never negative. An onset
    changes the stored energy with no work, so a loop that peaks there dissipates more than its
    area, by under k r² / 2 at each peak.

    Args:
        b: Flux densities on the reversible curve h_an, in tesla.
        h: Its fields, in A/m.
        radii: r_i, in tesla.
        stiffnesses: k_i, in A/m per tesla.
        excess: c0, or c0 and c1, in A/m per √(T/s).
        onsets: Of each stop, in tesla; 0, the default, for none.
        saturation: The |b| at which the rotational loss has vanished.
        smoothing: ε, in T/s. Below that rate the roots of rates become linear.
        across: The steel across the rolling direction, with the same stops. This one is then the
            steel along it, and the law is orthotropic. Its `saturation` and `smoothing` hold for
            both.
        rolling: The axis of the rolling direction: "x", "y" or "z".
        measured_up_to: The |b| beyond which a run warns; by default the curve's last.
        slips: For each stop, [c0, c1] for p = ½; or such a pair for each of p = ½, 1, 1½ and 2.
        relaxations: For each lag, its time constant in seconds and its k.
        data_range: Where its loss was measured. A run tells how much of its loss arose elsewhere.
    """

    symmetric = True

    kind: ClassVar[str]
    """Its `law` in a case file."""

    grid, last_node = 1 / 256, 4.0
    """In T, between the nodes of the reversible curve, whose slope is linear between them. Beyond
    the last one, and beyond the curve's last point, the slope is that of vacuum."""

    def __init__(
        self,
        b: ArrayLike,
        h: ArrayLike,
        radii: Sequence[float] | Array = (),
        stiffnesses: Sequence[float] | Array = (),
        excess: ArrayLike = 0.0,
        *,
        onsets: Sequence[float] | Array | None = None,
        saturation: float = 2.0,
        smoothing: float = SMOOTHING,
        across: "CoreLaw | None" = None,
        rolling: str = ALONG_X,
        measured_up_to: float | None = None,
        slips: ArrayLike | None = None,
        relaxations: ArrayLike = (),
        data_range: DataRange | Json | None = None,
    ) -> None:
        self.curve, self.excess = BHCurve(b, h), excess_coefficients(excess)
        self.radii = finite_array("radii", radii)
        self.stiffnesses = finite_array("stiffnesses", stiffnesses)
        self.onsets = 0 * self.radii if onsets is None else finite_array("onsets", onsets)
        is_even = self.radii.shape == self.stiffnesses.shape == self.onsets.shape
        if self.radii.ndim != 1 or not is_even:
            raise InputError("radii, stiffnesses and onsets must be lists of one length.")
        parameter("radii", self.radii), parameter("stiffnesses", self.stiffnesses, zero=True)
        self.saturation = positive("saturation", saturation)
        self.smoothing = positive("smoothing", smoothing)
        self.across, self.rolling = across, choice("rolling", rolling, "xyz")
        if across is None and rolling is not ALONG_X:
            message = "rolling changes nothing without across. Give that, or leave it out."
            warnings.warn(message, ModelWarning, stacklevel=2)
        self.measured_up_to = self.curve.measured_up_to
        if measured_up_to is not None:
            self.measured_up_to = positive("measured_up_to", measured_up_to)
        self.slips, self.relaxations = _slips(slips, self.onsets), _relaxations(relaxations)
        self.data_range = None if data_range is None else DataRange.of(data_range)
        if across is not None and not (
            isinstance(across, CoreLaw)
            and np.array_equal([across.radii, across.onsets], [self.radii, self.onsets])
            and across.slips.shape == self.slips.shape
        ):
            raise InputError("across must be a Steel with the same radii, onsets and powers.")
        if across is not None and (len(self.relaxations) or len(across.relaxations)):
            raise InputError("A law with across cannot have relaxations. Remove one of the two.")

        reach = max(self.last_node, self.curve.measured_up_to)
        nodes = self.grid * np.arange(round(reach / self.grid))
        parts = [self._part(nodes)]
        if across is not None:
            # What both directions have in common is isotropic. Each one's surplus acts on its own
            # components. All three are convex, and their sum is exact along either direction.
            both = parts[0], across._part(nodes)
            common = _Part(*map(np.minimum, *both))
            parts = [common, *(_Part(*map(np.subtract, one, common)) for one in both)]
        self._curves = np.array([_integrated(part.slopes, self.grid) for part in parts])
        self._excess = np.array([part.excess for part in parts])
        every = np.array([part.stiffnesses for part in parts])
        every_slip = np.array([part.slips for part in parts])
        acts = (every > 0) | every_slip.any(axis=(2, 3))
        self._stop_parts, used = map(np.ascontiguousarray, np.nonzero(acts))
        self._slips = np.ascontiguousarray(every_slip[acts])
        self._stops = np.column_stack([every[acts], self.radii[used], self.onsets[used]])
        self._masks = {dim: self._masks_for(dim) for dim in (1, 2, 3)}

    def _part(self, nodes: Array) -> _Part:
        # Secants, whose sum stays on the curve.
        ahead, behind = (nodes + side * self.grid / 2 for side in (1, -1))
        rise = self.curve.curve(ahead) - np.sign(behind) * self.curve.curve(abs(behind))
        slopes = rise / self.grid
        slopes[-2:] = 1 / MU0
        return _Part(slopes, self.stiffnesses, self.excess, self.slips)

    def parameters(self) -> Json:
        """The arguments that give this law again."""
        own = {"b": self.curve.b, "h": self.curve.h, "radii": self.radii, "onsets": self.onsets}
        own |= {"stiffnesses": self.stiffnesses, "excess": self.excess}
        found: Json = {name: values.tolist() for name, values in own.items()}
        for name in ("saturation", "smoothing", "measured_up_to"):
            found[name] = getattr(self, name)
        found |= {"slips": self.slips.tolist()} if self.slips.size else {}
        found |= {"relaxations": self.relaxations.tolist()} if self.relaxations.size else {}
        found |= {"data_range": self.data_range.parameters()} if self.data_range else {}
        if self.across is not None:
            found |= {"rolling": self.rolling, "across": self.across.parameters()}
        return found

    @classmethod
    def from_parameters(cls, parameters: Json) -> Self:
        across = parameters.get("across")
        arguments: Json = parameters | {"across": across and cls.from_parameters(across)}
        return cls(**arguments)

    def _masks_for(self, dim: int) -> Array:
        along = np.zeros(3)
        along[:dim] = np.equal(flux_axes(dim), "xyz".index(self.rolling))
        return np.array([np.ones(3), along, 1 - along][: len(self._curves)])

    def initial_state(self, dim: int) -> Array:
        return np.zeros((2 + len(self._stops) + len(self.relaxations)) * dim + 2)

    def tables(self, dim: int, dt: float) -> core_kernel.Tables:
        """Its numbers for the kernels, in a step of `dt` seconds."""
        lags = [(k, *_relaxation_weights(dt / tau)) for tau, k in self.relaxations.tolist()]
        return core_kernel.Tables(
            *((0,) * dim, self._masks[dim], self._curves, self.grid, self._excess),
            *(self._stops, self._slips, self._stop_parts, np.array(lags).reshape(-1, 6)),
            *(self.saturation, self.smoothing, float(dt)),
        )

    def update_with_tangent(self, b: Array, state: Array, dt: float) -> tuple[Array, Array, Array]:
        dim, size = b.shape[-1], state.shape[-1]
        h = np.empty(b.shape)
        new = np.empty((*b.shape[:-1], size))
        tangent = np.empty((*b.shape, dim))
        core_kernel.advance_rows(
            self.tables(dim, dt),
            *(_rows(np.asarray(b, np.float64), b.shape), _rows(state, new.shape)),
            *(h.reshape(-1, dim), new.reshape(-1, size), tangent.reshape(-1, dim * dim)),
            _room(size),
        )
        return h, new, tangent

    def update(self, b: Array, state: Array, dt: float) -> tuple[Array, Array]:
        return self.update_with_tangent(b, state, dt)[:2]

    def tangent(self, b: Array, state: Array, new_state: Array, dt: float) -> Array:
        return self.update_with_tangent(b, state, dt)[2]

    def energy(self, b: Array, h: Array, state: Array) -> Array:
        energy, law = np.empty(state.shape[:-1]), self.tables(b.shape[-1], 1.0)
        rows = _rows(state, state.shape)
        core_kernel.energy_of_rows(law, rows, energy.reshape(-1, 1), _room(state.shape[-1]))
        return energy

    def dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        return new_state[..., 2 * h.shape[-1]] + self.excess_dissipation(h, state, new_state)

    def excess_dissipation(self, h: Array, state: Array, new_state: Array) -> Array:
        return new_state[..., 2 * h.shape[-1] + 1]


class Steel(CoreLaw):
    """An electrical steel, as a `CoreLaw`. `fit_steel` finds its parameters."""

    kind = "steel"


class Powder(CoreLaw):
    """A powder core's material as a whole, as a `CoreLaw`. `fit_powder` finds its parameters."""

    kind, grid = "powder", 1 / 1024


class Ferrite(CoreLaw):
    """A ferrite, as a `CoreLaw`. `fit_ferrite` finds its parameters."""

    kind, grid, last_node = "ferrite", 1 / 2048, 1.0


CORE_LAWS: dict[str, type[CoreLaw]] = {law.kind: law for law in (Steel, Powder, Ferrite)}


def is_compiled(law: Law) -> bool:
    """Whether its `tables` say all. A user's subclass may do more."""
    return type(law) in (CoreLaw, *CORE_LAWS.values())


def _slips(given: ArrayLike | None, onsets: Array) -> Array:
    """Shape (stops, powers, 2)."""
    if given is None:
        return np.zeros((len(onsets), 0, 2))
    slips = finite_array("slips", given)
    slips = slips[:, None] if slips.ndim == 2 else slips
    if slips.shape not in ((len(onsets), n, 2) for n in (1, len(core_kernel.POWERS))):
        raise InputError("slips must give each stop [c0, c1], or four such pairs.")
    if (slips < 0).any() or slips[onsets > 0].any():
        raise InputError("slips must not be negative, and be zero for a stop with an onset.")
    return slips


def _relaxations(given: ArrayLike) -> Array:
    pairs = finite_array("relaxations", given)
    if pairs.size and (pairs.shape[1:] != (2,) or (pairs <= 0).any()):
        raise InputError("relaxations must be pairs of a time constant and a stiffness, above 0.")
    return pairs.reshape(-1, 2)


def _integrated(slopes: Array, step: float) -> Array:
    """The slope, h and the energy at each node."""
    h = np.append(0, np.cumsum(step * (slopes[:-1] + slopes[1:]) / 2))
    gains = step * (h[:-1] + step * (slopes[:-1] / 3 + slopes[1:] / 6))
    return np.column_stack([slopes, h, np.append(0, np.cumsum(gains))])


def _relaxation_weights(x: float) -> tuple[float, ...]:
    """Over a step of x time constants, in which b changes evenly by d.

    A lag s becomes w0 s + w1 d, and dissipates k (w2 s² + w3 s d + w4 d²).
    """
    gone = -math.expm1(-x)
    follows = gone / x
    of_change = x / 3 - x * x / 4 if x < 1e-3 else (1 - follows * (1 + gone / 2)) / x
    return 1 - gone, follows, gone * (1 - gone / 2), gone * follows, of_change


def _rows(values: Array, shape: tuple[int, ...]) -> Array:
    """One row a point, read-only, and with no copy if it can be helped."""
    rows = np.broadcast_to(values, shape).reshape(-1, shape[-1])
    rows.flags.writeable = False  # Each kind of array costs a compilation.
    return rows


def _room(size: int) -> Array:
    """For the kernels: two states of this size, and a tangent."""
    return np.empty((3, max(size, 9), LANES))
