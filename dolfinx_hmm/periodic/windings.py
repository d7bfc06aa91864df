"""The circuit, linearized about a run: its windings stand for the field."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import nnls

from dolfinx_hmm.arrays import TINY, Array, Mask, matvec
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.supplies.equations import CircuitEquations

UNDAMPED = 1e-7
"""A mode that loses less than this share in a period has no resistance, and is left as it is."""

MOST_SHIELDING = 100
"""The most that an inductance gains. A mode with no current would fit any factor."""

EQUAL_MODES = 1e-2
"""Inductances that differ by less than this share count as equal."""


def energy_sizes(circuit: CircuitEquations, inductances: Array) -> Array:
    """Of the states, for one and the same energy. So a resonance's flux and charge count alike."""
    sizes = np.abs(circuit.storage[circuit.states]).max(axis=1).toarray().ravel()
    sizes[circuit.linkages] = np.abs(np.einsum("tii->ti", inductances)).max(axis=0) + TINY
    return np.asarray(np.sqrt(sizes))


def states_of(circuit: CircuitEquations, y: Array, inductance: Array) -> Array:
    """The changes of q for those of y, one a column."""
    q = np.asarray(circuit.storage @ y)[circuit.states]
    q[circuit.linkages] -= inductance @ y[circuit.ports]
    return q


def linear_steps(
    circuit: CircuitEquations,
    start: History,
    steps: Iterable[tuple[float, Array, Mask, Array | float]],
    resistance: Array | float = 0.0,
) -> Iterator[tuple[History, Array]]:
    """Small changes of the states and of the windings' currents, one a column, after each step.

    A step is its end, the windings' inductances, the valves that conduct, and what is added to the
    right-hand side. The `resistance` is in series with those inductances.
    """
    change = start
    for time, inductance, conducting, push in steps:
        c, past = change.rate(time)
        rhs = np.zeros((circuit.size, past.shape[1])) + push
        rhs[circuit.states] += past
        y = circuit.border.solver(c, inductance + resistance / c, conducting)(rhs)
        change = change.pushed(time, states_of(circuit, y, inductance))
        yield change, y[circuit.ports]


def fitted_windings(
    inductances: Array, currents: Array, linkages: Array, lengths: Array, *, periodic: bool
) -> tuple[Array, Array]:
    """Their inductances in each step and a resistance, that give their voltages best.

    Eddy currents shield a core in one step more than in a period, and its loss damps. So each mode
    of the windings gets a factor on its inductance. `lengths` is a column of the steps'.
    """
    mean = inductances.mean(axis=0)
    sizes, modes = np.linalg.eigh(mean + mean.T)
    lengths = lengths[1:]
    changes = np.diff(currents, axis=0)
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
            terms = np.column_stack([inductive, resistive]) / size
            gain, ohms[k] = nnls(terms, (whole - inductive) / size)[0]
            factors[k] += min(gain, MOST_SHIELDING)
    root = modes * factors**0.5 @ modes.T
    return root @ inductances @ root, modes * ohms @ modes.T


def unshielded_windings(
    inductances: Array, currents: Array, linkages: Array, lengths: Array
) -> Array:
    """Their inductances in each step of a period, as a slow offset of the flux meets them.

    In one short step, the core's loss may draw most of the current. Over a period, that part is at
    right angles to the flux. So each mode gets the factor that gives its current in phase with it.
    """
    mean = inductances.mean(axis=0)
    modes = np.linalg.eigh(mean + mean.T)[1]
    shares = lengths[1:] / lengths[1:].sum()

    def in_modes(values: Array) -> Array:
        return np.asarray((values[1:] + values[:-1]) / 2 @ modes)

    flux = in_modes(linkages)
    flux -= (shares * flux).sum(axis=0)
    changes = np.diff(linkages, axis=0, prepend=linkages[:1])
    shielded = np.cumsum(matvec(np.linalg.pinv(inductances), changes), axis=0)
    by_steps, true = ((shares * flux * in_modes(i)).sum(axis=0) for i in (shielded, currents))
    factors = np.where(true > 0, by_steps / (true + TINY), 1).clip(1, MOST_SHIELDING)
    root = modes * factors**0.5 @ modes.T
    return np.asarray(root @ inductances @ root)
