"""Which nodes a table needs."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.maps.best import Limits, strongest
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.maps.nodes import PACES, Node, mirrored
from dolfinx_hmm.maps.table import Stator, Table
from dolfinx_hmm.studies.mapping.bench import Bench

type Perform = Callable[[str, Sequence[Callable[[], Any]]], list[Any]]
"""It does some tasks that have a name, and returns their results in order."""

D_STEPS = 3
Q_SHARES = np.array([0, 0.08, 0.22, 0.4, 0.64, 1])
"""Up to the current's limit. The flux is nearly linear in the d current. In the q current it bends
early, as the rotor's bridges and then the teeth saturate."""

MOST_HALVINGS = 2

MIRRORED = 0.4
"""Of the map's allowed errors: by so much a generator's node may differ from a motor's image."""

WORTH_A_COLUMN = 0.1
"""Of the accuracy: the gain in torque for which the table takes in more d current."""


def _halved(values: Array) -> Array:
    return np.union1d(values, (values[1:] + values[:-1]) / 2)


class Tabler:
    """It keeps the nodes that it has.

    Attributes:
        halvings: Of their distance: once along both currents, and once more along q.
        is_thorough: Whether each has finer laps, at several speeds.
        is_mirrored: Whether those of a generator are images of a motor's.
        limits: With the d currents that the last table holds for all slices.
    """

    def __init__(self, bench: Bench, goal: MapGoal, angles: Array, perform: Perform) -> None:
        self.bench = bench
        self.goal = goal
        self._angles = angles
        self._perform = perform
        self._nodes: dict[tuple[complex, bool], Node] = {}
        self._accuracy = bench.options.accuracy
        self.stator = Stator.of(bench.laps)
        self.halvings = 0
        self.is_thorough = not bench.options.shortcuts
        self.is_mirrored = bench.options.shortcuts
        side = 1 if self._has_its_torque_at_positive_d() else -1
        self._steps = sorted((0, side * D_STEPS))

    def _has_its_torque_at_positive_d(self) -> bool:
        """A reluctance rotor has, if its d axis is that of the higher inductance."""
        if self.bench.problem.magnets:
            return False
        (rest,) = self.nodes([0j])
        along_d, along_q = rest.inductances
        is_excited = abs(rest.lossless) > self._accuracy * along_d * self.goal.current_limit
        return bool(along_d > along_q and not is_excited)

    def nodes(self, currents: Iterable[complex]) -> list[Node]:
        keys = [(complex(np.round(current, 12)), self.is_thorough) for current in currents]
        new = [key for key in dict.fromkeys(keys) if key not in self._nodes]
        tasks = [partial(Bench.node, self.bench, *key) for key in new]
        self._nodes |= zip(new, self._perform("table", tasks), strict=True)
        return [self._nodes[key] for key in keys]

    @property
    def count(self) -> int:
        """Of the nodes that were solved."""
        return len(self._nodes)

    def _axes(self) -> tuple[Array, Array]:
        """A skew turns the currents of its slices beyond the q axis."""
        spare = int(np.ceil(D_STEPS * np.sin(min(np.abs(self._angles).max(), np.pi / 2))))
        low, high = self._steps
        d = np.arange(max(low - spare, -D_STEPS), min(high + spare, D_STEPS) + 1) / D_STEPS
        q = Q_SHARES
        for _ in range(self.halvings):
            q = _halved(q)
        most = self.goal.current_limit
        return most * (_halved(d) if self.halvings else d), most * q

    def _is_image(self, node: Node, image: Node) -> bool:
        size = np.abs(node.flux).max() + TINY
        in_flux = np.abs(node.flux - image.flux)[: len(PACES) // 2].max() / size
        in_loss = abs(node.losses.sum() - image.losses.sum()) / (node.losses.sum() + TINY)
        return bool(max(in_flux, in_loss / 3) <= MIRRORED * self._accuracy)

    def _grid(self) -> dict[complex, Node]:
        d, q = self._axes()
        # To and fro, so that each lap is a good guess for the next.
        upper = [complex(x, y) for k, x in enumerate(d) for y in q[:: (-1) ** k]]
        lower = [current.conjugate() for current in upper if current.imag]
        trial = complex(d[len(d) // 2 - 1], -q[len(q) // 2])
        wanted = [*upper, trial] if self.is_mirrored else upper + lower
        found = dict(zip(wanted, self.nodes(wanted), strict=True))
        if self.is_mirrored:
            images = {z: mirrored(found[z.conjugate()], found[complex(z.real)]) for z in lower}
            self.is_mirrored = self._is_image(found[trial], images[trial])
            for z in (z for z in upper if not z.imag):  # Each is its own image, but for the mesh.
                images[z] = found[z]._replace(ripple=1j * found[z].ripple.imag)
            return found | images if self.is_mirrored else self._grid()
        return found

    def _gains_from_more_d(self, table: Table) -> bool:
        """Whether the highest torque at a low speed would be higher beyond the table's end."""
        low, high = self.limits.d
        slow, most = table.at(PACES[0] * self.stator.speed), self.goal.current_limit
        ends = (low, high), (low, min(high + most / D_STEPS / 2, most))
        currents = (strongest(slow, Limits(most, np.inf, each), 1) or 0j for each in ends)
        within, beyond = slow(np.array(list(currents))).torque
        return bool(beyond - within > WORTH_A_COLUMN * self._accuracy * abs(within))

    def tables(self) -> tuple[Table, Table]:
        """Without the skew, and with it."""
        most = self.goal.current_limit
        low, high = (most * step / D_STEPS for step in self._steps)
        self.limits = Limits(most, self.goal.voltage_limit, (low, high))
        plain = Table.of(self.stator, self._grid())
        skewed = plain.skewed(self._angles)
        if self._steps[1] < D_STEPS and self._gains_from_more_d(skewed):
            self._steps[1] += 1
            return self.tables()
        return plain, skewed
