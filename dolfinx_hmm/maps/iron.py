"""The loss of a lap's iron at any speed, from a sample that follows its path in short steps."""

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.placement import place_cells
from dolfinx_hmm.maps.laps import Lap, Laps
from dolfinx_hmm.materials.points import MaterialPoints, guarded
from dolfinx_hmm.meso.answers import LOSSES, Effort
from dolfinx_hmm.meso.reduction.trail import SLOW, SLOW_STEPS

DRAWS = 64
"""In each region, at an accuracy of 1%."""

SPLIT, SLOW_SPLIT = 6, 4
"""The sample's steps in one of the lap's; and at lower speeds, where eddy currents count less."""

EFFORT = Effort(1e-3)


def _drawn(losses: Array, draws: int) -> tuple[Indices, Array]:
    """Some of a region's points, by their watts of each kind; and for how many each stands."""
    whole = losses.sum(axis=0)
    if not whole.any():
        return np.zeros(0, dtype=int), np.zeros(0)
    chances = draws * whole / whole.sum()
    # Evenly spaced draws, from slow loops to fast ripples.
    order = np.argsort(losses[0] / (whole + TINY), kind="stable")
    hits = np.zeros(len(whole))
    hits[order] = np.diff(np.floor(np.cumsum(chances[order]) + 0.5), prepend=0)
    chosen = np.flatnonzero(hits)
    return chosen, hits[chosen] / chances[chosen]


class Iron:
    """On one rank."""

    def __init__(self, laps: Laps, lap: Lap, accuracy: float) -> None:
        self._laps = laps
        self._lap = lap
        self._macro = laps.simulation.macro
        self._device = device = self._macro.device
        watts = device.problem.scale * device.term.weights * lap.rows.losses.mean(axis=0)
        tags = np.append(device.cell_points.tags, device.law_points.tags)
        counts = np.zeros(len(tags))
        for tag in np.unique(tags):
            mine = np.flatnonzero(tags == tag)
            chosen, each = _drawn(watts[:, mine], round(DRAWS * (0.01 / accuracy) ** 0.5))
            counts[mine[chosen]] = each
        self._points = points = np.flatnonzero(counts)
        self._volumes = device.problem.scale * (counts * device.term.weights)[points]
        # The lap tells how far the sample misses each kind of loss in each region.
        members = np.equal.outer(self._macro.losses.tags, tags)
        missed = (watts @ members.T + TINY) / ((counts * watts) @ members.T + TINY)
        self._weights = missed[..., None] * members[:, points] * self._volumes

        dim = device.problem.formulation.dim
        curl = device.curl_at(points)
        x = np.vstack([lap.start, lap.rows.x])
        signs = np.where(laps.on_rotor[points], 1, lap.sign).repeat(dim)
        self._b = lap.smooth(x[:, : curl.shape[1]] @ curl.T, signs)
        slopes = lap.rows.slopes[..., : curl.shape[1]].reshape(-1, curl.shape[1]) @ curl.T
        self._slopes = slopes.reshape(len(x) - 1, 2, len(points), dim)

    def _steps(self, times: Array, path: Array) -> Iterator[tuple[Array, Array]]:
        """h and the densities of the losses in the sample, from rest along a path."""
        simulation, device = self._laps.simulation, self._device
        first = len(device.cell_points)
        split = int(self._points.searchsorted(first))
        points = device.cell_points.some(self._points[:split])
        options = simulation.settings.options
        groups = place_cells(simulation.problem, points, options, self._laps.reductions)
        in_laws = self._points - first
        laws = []
        for tag, (_, part) in zip(device.law_points.counts, device.laws, strict=True):
            rows = np.flatnonzero((in_laws >= part.start) & (in_laws < part.stop))
            if len(rows):
                x = device.law_points.positions[in_laws[rows]]
                law = guarded(simulation.problem.regions[tag].materials[0].law.at, x)
                laws.append((MaterialPoints(law, path[0, rows].shape), rows))
        lengths = np.diff(times, prepend=0)
        with closing(CellExchange(points, groups, path.shape[2], "bdf2", 1)) as cells:
            for time, length, b in zip(times.tolist(), lengths, path, strict=True):
                h, losses = np.zeros_like(b), np.zeros((len(LOSSES), len(b)))
                totals = cells.follow(time, b[:split], EFFORT)
                h[:split] = totals.h
                losses[:, :split] = [getattr(totals, kind) for kind in LOSSES]
                for law_points, rows in laws:
                    h[rows] = law_points.update(b[rows], length)
                    lost = law_points.commit()[1]
                    losses[1, rows] = (lost - law_points.excess) / length
                    losses[2, rows] = law_points.excess / length
                yield h, losses

    def _followed(self, pace: float) -> tuple[Array, Array]:
        """h at the ends of the lap's steps, and the mean densities of the losses."""
        lap, count = self._lap, len(self._lap)
        split = SPLIT if pace >= 1 else SLOW_SPLIT if pace > 0 else 2  # Backwards, only h counts.
        # A lap gives them their memory, and its last step the eddy currents of the shorter ones.
        places = np.append(np.arange(-count, -1), np.arange(-split, split * count + 1) / split)
        times = (places + count) * lap.step * lap.pace / abs(pace)
        slow = SLOW * times[-1] * np.arange(1, SLOW_STEPS + 1)
        places = np.append(np.full(SLOW_STEPS - 1, places[0]), places)
        path = self._b(places if pace > 0 else count - places)
        path = path.reshape(len(path), len(self._points), -1)
        steps = self._steps(np.append(slow[:-1], slow[-1] + times), path)
        h, losses = map(np.array, zip(*steps, strict=True))
        h = h[-split * count - 1 :: split]
        return h[1:] if pace > 0 else h[-2::-1], losses[-split * count :].mean(axis=0)

    def at(self, pace: float) -> tuple[complex, Array]:
        """The work of the change in h on ∂b/∂i; and each kind of loss in each region.

        A negative pace takes the path backwards.
        """
        if not len(self._points):
            return 0j, np.zeros(self._weights.shape[:2])
        h, losses = self._followed(pace)
        gained = (h - self._lap.rows.h[:, self._points]) * self._volumes[:, None]
        work = np.einsum("kapi,kpi->a", self._slopes, gained) / len(h)
        return complex(*work), np.einsum("krp,kp->kr", self._weights, losses)
