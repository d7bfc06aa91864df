"""Where a circuit's slow modes are heading, from the periods so far.

The unknown is the circuit's q at the start of a period. The field enters the linear model of a
period through the windings' incremental inductance in each step. That holds the eddy currents of
one step, and is too small for a lasting change, so the secants of earlier periods correct it.
"""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from dolfinx_hmm.arrays import TINY, Array, Mask, largest, matvec
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.linalg.bordered import Border
from dolfinx_hmm.run.steady.history import Shot
from dolfinx_hmm.supplies.equations import SINGULAR, CircuitEquations

UNDAMPED = 1e-7
"""A mode that loses less than this share in a period has no resistance, and is left as it is."""

MOST_SHIELDING = 100
"""The most that an inductance gains. A mode with no current would fit any factor."""

OVERSHOOT, MOST_OVERSHOOT = 0.3, 0.02
"""Shares of the ripple's amplitude, and of the bias. More would change the state that is found."""

EQUAL_MODES = 1e-2
"""Inductances that differ by less than this share count as equal."""

SLOW = 0.1
"""A mode that keeps more than this share over a period of the model needs a secant. On short
steps it keeps much more in truth."""

MOST_SECANTS = 3
"""Older periods were too far away to tell of this one."""

LIKE_SECANTS = 1e-2
"""A combination of secants that is this much shorter than they are is noise."""

MOST_GAIN = 100
"""By which the secants may lengthen the model's step."""

LIKE_MODELS = 2.5
"""A period whose linear model differs by more than this factor gives no secant."""

NEW_DIRECTION = 0.2
"""A secant adds to the later ones if this share of it is at right angles to them."""

DETUNING, SENSITIVE = 1.05, 0.025
"""A circuit rings if this factor on the inductances moves a mode by this share in a period. One
that only decays moves by 0.018 at most."""


def linear_steps(
    circuit: CircuitEquations,
    start: History,
    steps: Iterable[tuple[float, Array, Array | float]],
    resistance: Array | float = 0.0,
) -> Iterator[tuple[Array, Array]]:
    """Small changes of the states and of the windings' currents, one a column, after each step.

    A step is its end, the windings' inductances, and what is added to the states' rates. The
    `resistance` is in series with those inductances.
    """
    border, states = Border(circuit.storage, circuit.conductance, circuit.ports), circuit.states
    storage, ports = circuit.storage[states], np.searchsorted(states, circuit.ports)
    change, rhs = start, np.zeros((circuit.size, start.levels[0].shape[1]))
    for time, inductance, push in steps:
        c, past = change.rate(time)
        rhs[states] = past + push
        y = border.solver(c, inductance + resistance / c)(rhs)
        q = storage @ y
        q[ports] -= inductance @ y[circuit.ports]
        change = change.pushed(time, q)
        yield q, y[circuit.ports]


def fitted_windings(
    inductances: Array, currents: Array, linkages: Array, lengths: Array, *, periodic: bool
) -> tuple[Array, Array]:
    """Their inductances in each step and a resistance, that give their voltages best.

    Eddy currents shield a core in one step more than in a period, and its loss damps. So each mode
    of the windings gets a factor on its inductance. `lengths` is a column of the steps'.
    """
    mean, lengths = inductances.mean(axis=0), lengths[1:]
    (sizes, modes), changes = np.linalg.eigh(mean + mean.T), np.diff(currents, axis=0)
    middles = currents[1:] - changes / 2
    if periodic:
        middles = middles - (middles * lengths).sum(axis=0) / (lengths.sum() + TINY)
    parts = matvec(inductances[1:], changes), middles * lengths, np.diff(linkages, axis=0)
    factors, ohms = np.ones(len(modes)), np.zeros(len(modes))
    # Equal modes, as of three phases or a cage, may be mixed in any way. So they share a fit.
    apart = np.flatnonzero(np.diff(sizes) > EQUAL_MODES * np.abs(sizes[1:]))
    for k in np.split(np.arange(len(modes)), apart + 1):
        inductive, resistive, whole = ((p @ modes[:, k] / lengths**0.5).ravel() for p in parts)
        if len(lengths) > 1 and (size := np.linalg.norm(whole)) > 0:
            found = nnls(np.column_stack([inductive, resistive]) / size, (whole - inductive) / size)
            factors[k], ohms[k] = 1 + min(found[0][0], MOST_SHIELDING), found[0][1]
    root = modes * factors**0.5 @ modes.T
    return root @ inductances @ root, modes * ohms @ modes.T


def monodromy(circuit: CircuitEquations, scheme: str, times: Array, inductances: Array) -> Array:
    """The matrix from a change of the states at the first time to the one at the last."""
    start = History(scheme, (float(times[0]),), (np.eye(len(circuit.states)),))
    steps = zip(times[1:].tolist(), inductances, itertools.repeat(0.0))
    return deque(linear_steps(circuit, start, steps), maxlen=1)[0][0]


def moved_currents(
    circuit: CircuitEquations, scheme: str, times: Array, inductances: Array, change: Array
) -> Array:
    """By how much a change of the states at the first time moves the currents in each step."""
    start = History(scheme, (float(times[0]),), (change[:, None],))
    steps = zip(times[1:].tolist(), inductances, itertools.repeat(0.0))
    return np.asarray([y[:, 0] for _, y in linear_steps(circuit, start, steps)])


def lasting_currents(
    circuit: CircuitEquations, times: Array, y: Array, inductances: Array
) -> tuple[Array, Array]:
    """The mean of y in the loops that have no resistance, and the change of q that removes it.

    Any resistance would, in time.
    """
    loops, ports = scipy.linalg.null_space(circuit.conductance.toarray(), SINGULAR), circuit.ports
    if not loops.size:
        return np.zeros(circuit.size), np.zeros(circuit.size)
    mean = np.diff(times) @ (y[1:] + y[:-1]) / (2 * times[-1])
    lasting = loops @ scipy.linalg.pinv(loops[ports], atol=UNDAMPED) @ mean[ports]
    push = -(circuit.storage @ lasting)
    push[ports] += inductances.mean(axis=0) @ lasting[ports]
    return lasting, push


def overshoot(fluxes: Array) -> Array:
    """What takes the windings' fluxes a little beyond their bias. They have one row a step.

    Under a ripple, a hysteretic core creeps towards its bias for tens of periods, and loses energy
    at each peak. From just beyond, it comes back within its minor loops, which is quick.
    """
    bias = fluxes.mean(axis=0)
    ripple = np.linalg.norm(np.ptp(fluxes, axis=0)) / 2 / (np.linalg.norm(bias) + TINY)
    return np.asarray(bias * min(OVERSHOOT * float(ripple), MOST_OVERSHOOT))


def symmetric_kick(half: Array, middle: Array, end: Array) -> Array:
    """What makes a period's end the negative of its middle. `half` is the model between them."""
    return np.asarray(-half @ np.linalg.lstsq(np.eye(len(end)) + half, middle + end, UNDAMPED)[0])


def is_resonant(model: Array, detuned: Array) -> bool:
    """From a period's model, and the one with `DETUNING`."""
    return largest(np.abs(np.linalg.eigvals(model - detuned))) > SENSITIVE


def resonant_kick(periods: list[Shot], horizon: float = np.inf) -> Array:
    """A step over `horizon` periods, with a model that is made to give the secants of these.

    Near a resonance the model alone is no guide: it lacks the core's loss, and a small error in an
    inductance turns its step the wrong way. With no horizon the step is Newton's.
    """
    start, end, model = periods[-1]
    known = np.zeros((0, len(end)))
    for first, last, _ in periods[-2::-1]:  # The latest counts, and older ones fill in.
        moved = start - first
        new = moved - known.T @ (known @ moved)
        if (size := np.linalg.norm(new)) > NEW_DIRECTION * np.linalg.norm(moved):
            model = model + np.outer(end - last - model @ moved, new) / size**2
            known = np.vstack([known, new / size])
    # Where a saturating circuit is about to jump to another branch, a mode grows. It is followed.
    growth = np.linalg.eigvals(model).real.max() - 1
    shift = max(1 / horizon, 2 * growth) if np.isfinite(horizon) else 0.0
    damped = (1 + shift) * np.eye(len(end)) - model
    inverse = scipy.linalg.pinv(damped, atol=UNDAMPED, rtol=UNDAMPED)
    return np.asarray(model @ inverse @ (end - start))


def periodic_kick(periods: list[Shot], windings: Mask, storages: int) -> Array:
    """What moves the last period's end to the steady state, by Anderson mixing of Newton steps.

    The states are scaled to a size of 1.
    Only those of the `windings` are mixed: the model of the circuit's other `storages` is exact.
    """
    start, end, model = periods[-1]
    unit = np.eye(len(end))
    inverse = scipy.linalg.pinv(unit - model, atol=UNDAMPED, rtol=UNDAMPED)
    # Fast modes decay by themselves.
    kick = model @ inverse @ (end - start)
    kept = np.abs(np.linalg.eigvals(model))
    slow = int((kept > SLOW).sum())
    slow, steps, targets = max(slow - storages, min(slow, 1)), [], []
    for first, last, theirs in periods[-2::-1][:slow]:
        ratios = np.abs(np.linalg.eigvals(unit + inverse @ (model - theirs)))
        if not 1 / LIKE_MODELS < ratios.min() <= ratios.max() < LIKE_MODELS:
            break
        other = model @ inverse @ (last - first)
        if size := np.linalg.norm((other - kick)[windings]):
            steps.append((other - kick)[windings] / size)
            targets.append(windings * (last + other - end - kick) / size)
    if not steps:
        return np.asarray(kick)
    weights = np.linalg.lstsq(np.transpose(steps), -kick[windings], LIKE_SECANTS)[0]
    # The model takes the fast modes out. The slowest stays whole, unless it may be a storage's.
    more = windings * (model @ (weights @ np.array(targets))) / (1 if storages else kept.max())
    if (kick + more)[windings] @ kick[windings] <= 0:
        return np.asarray(kick)
    return np.asarray(kick + more * min(1.0, MOST_GAIN * largest(kick) / (largest(more) + TINY)))
