"""Cutting a record of H and B into whole symmetric cycles."""

import numpy as np

from dolfinx_hmm.arrays import Array, Indices, Mask

# Within this share of the record's peak, a change of the sign of B may be noise.
_NOISE = 0.01
# How far a loop's middle may lie from zero, as a share of its amplitude. In saturation a small
# offset of B is a large one of H.
_OFFSET_B, _OFFSET_H = 0.1, 0.3
# A loop's ends may be this many of its steps apart, or this share of its amplitude.
_CLOSING_STEPS, _CLOSING_GAP = 2.0, 0.03
# A bend so many times sharper than those before it is no part of a smooth curve.
_KINK = 3.0
# A record starts demagnetized if its first H is below this share of the coercive field.
_DEMAGNETIZED = 0.25


def half_waves(b: Array) -> Indices:
    """For each row, how often B has changed its sign before it."""
    clear = np.flatnonzero(np.abs(b) >= _NOISE * np.abs(b).max())
    changes = clear[1:][np.diff(np.sign(b[clear])) != 0]
    return np.searchsorted(changes, np.arange(len(b)), side="right")


def after_first_magnetization(h: Array, b: Array) -> int:
    """The row of the first tip if the record starts at the origin, and else 0."""
    first = int((half_waves(b) == 0).sum())
    if first == len(b):
        return 0
    tip = int(np.abs(b[:first]).argmax())
    coercive = np.interp(0, np.sign(b[tip]) * b[[first, first - 1]], h[[first, first - 1]])
    at_origin = abs(b[0]) < _NOISE * abs(b[tip]) and abs(h[0]) < _DEMAGNETIZED * abs(coercive)
    return tip if at_origin else 0


def _amplitude_so_far(x: Array, offset: float) -> tuple[Array, Mask]:
    """Up to each row, and whether the values up to there are symmetric about zero."""
    high, low = np.maximum.accumulate(x), np.minimum.accumulate(x)
    return np.where(high > low, (high - low) / 2, np.inf), abs(high + low) <= offset * (high - low)


def _gaps(h: Array, b: Array, sign: float) -> tuple[Array, Array]:
    """From each row to `sign` times the first, and the step there; both over the amplitudes.

    The gap is infinite where the rows so far cannot be joined to that point.
    """
    h_size, h_symmetric = _amplitude_so_far(h, _OFFSET_H)
    b_size, b_symmetric = _amplitude_so_far(b, _OFFSET_B)

    def length(dh: Array, db: Array) -> Array:
        return np.asarray(np.hypot(dh / h_size, db / b_size))

    gap = length(h - sign * h[0], b - sign * b[0])
    last_step = length(np.diff(h, prepend=h[0]), np.diff(b, prepend=b[0]))
    first_step = length(h[1] - h[0], b[1] - b[0])
    close = gap <= np.maximum(_CLOSING_STEPS * np.maximum(first_step, last_step), _CLOSING_GAP)
    return np.where(close & (h_symmetric & b_symmetric | (sign < 0)), gap, np.inf), first_step


def is_half_cycle(h: Array, b: Array) -> bool:
    """Whether it ends opposite its start, so that its mirror image completes it."""
    return bool(half_waves(b)[-1] <= 1 and np.isfinite(_gaps(h, b, -1)[0][-1]))


def _passes_by(b: Array) -> Mask:
    """The rows that run on against the way of the first, as a thin loop's other branch does."""
    against = np.diff(b) * -np.sign(b[1] - b[0])
    into, out = against[:-1], against[1:]
    return np.pad((out > 0) & (out < _CLOSING_STEPS * into), 1)


def _leaves_the_curve(h: Array, b: Array) -> bool:
    """Whether the last row is off the line of those before it, and so starts another loop."""
    bends = np.hypot(*(np.diff(x[-6:], 2) / np.ptp(x) for x in (h, b)))
    return len(bends) > 1 and bool(bends[-1] > _KINK * bends[:-1].max())


def whole_cycles(h: Array, b: Array, start: int) -> tuple[list[slice], int]:
    """The cycles that follow each other from a row on, and the first row that is left over."""
    waves, cycles = half_waves(b), []
    while start < len(b) - 2:
        # A cycle ends two half waves on, or one if it starts at B = 0.
        stop = int(np.searchsorted(waves, waves[start + 1] + 2, side="right"))
        gap, first_step = _gaps(h[start:stop], b[start:stop], 1)
        gap[waves[start:stop] == waves[start]] = np.inf
        gap[_passes_by(b[start:stop])] = np.inf
        if not np.isfinite(gap).any():
            break
        # A larger loop that follows passes close by too, by the measure of its own size.
        size = _amplitude_so_far(b[start:stop], _OFFSET_B)[0]
        gap[size > size[np.isfinite(gap).argmax()] * (1 + 2 * _OFFSET_B)] = np.inf
        last = len(gap) - 1 if stop == len(b) and gap[-1] <= _CLOSING_GAP else int(gap.argmin())
        # The nearest row may be one of the first of the next loop.
        if start + last + 1 < len(b):
            for row in np.flatnonzero(np.isfinite(gap[:last])).tolist():
                with_next = slice(start, start + row + 2)
                if _leaves_the_curve(h[with_next], b[with_next]):
                    last = row
                    break
        end = start + last
        cycles.append(slice(start, end + 1))
        # In an unbroken record, the row that closes one cycle also opens the next.
        goes_on = end + 1 < len(b) and np.allclose(
            [h[end + 1], b[end + 1]], [h[start + 1], b[start + 1]], rtol=_CLOSING_GAP, atol=0
        )
        start = end if goes_on and gap[last] < first_step[last] / 2 else end + 1
    return cycles, start
