"""Coupled runs that check a map's table, and what is done if they differ from it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.columns import CORE_LOSS, OHMIC_LOSS, TORQUE
from dolfinx_hmm.device.terminals import lead_of, on_currents
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.maps.points import Operation
from dolfinx_hmm.maps.table import Table
from dolfinx_hmm.results.machines import efficiency_of
from dolfinx_hmm.studies.mapping.bench import Bench
from dolfinx_hmm.studies.mapping.tabling import MOST_HALVINGS, Perform, Tabler

ALLOWED = {"torque": 1.0, "core_loss": 3.0, "efficiency": 0.2, "voltage": 1.0}
"""Of the accuracy. That of the efficiency is a difference, and the others are shares."""

MINOR = 0.02
"""The core loss is judged against at least this share of the ohmic loss, and the torque against
at least this share of the table's highest."""


class Check(NamedTuple):
    """A coupled run on given currents, with no skew. `speed` is in radians a second."""

    place: str
    speed: float
    current: complex
    summary: Json

    def errors(self, table: Table) -> dict[str, float]:
        """Empty if the run has failed."""
        if "failure" in self.summary:
            return {}
        means, ours = self.summary["means"], table.at(self.speed)(self.current)
        torque = means["mechanical_power"] / self.speed
        least = MINOR * abs(table.at(self.speed)(1j * table.q[-1] + table.d).torque).max()
        core, ohmic = means[CORE_LOSS.name], means.get(OHMIC_LOSS.name, 0.0)
        voltage = self.summary["terminals"]["line_voltage"] / 1.5**0.5
        true = efficiency_of(torque * self.speed, core + ohmic)
        mapped = efficiency_of(ours.torque * self.speed, ours.core + ours.ohmic)
        scale = np.copysign(max(abs(torque), least), torque)
        return {
            TORQUE.name: float((ours.torque - torque) / scale),
            CORE_LOSS.name: float((ours.core - core) / (max(core, MINOR * ohmic) + TINY)),
            "efficiency": float(mapped - true),
            "voltage": float(abs(ours.voltage) / voltage - 1),
        }

    def excess(self, table: Table, accuracy: float) -> float:
        """Its largest error over what is allowed."""
        errors = self.errors(table).items()
        return max((abs(error) / (ALLOWED[name] * accuracy) for name, error in errors), default=0)

    def entry(self, table: Table) -> Json:
        """For the summary."""
        return {
            "place": self.place,
            "rpm": self.speed * 30 / np.pi,
            "current": abs(self.current),
            "lead": lead_of(self.current),
            "errors": self.errors(table),
        }


def coupled_checks(
    bench: Bench, found: Operation, efficiency: Array, perform: Perform
) -> list[Check]:
    """Between them, the corners have both senses, the highest current and the weakest field."""
    slow, top = found.speeds[[0, -1]]
    places = {
        "the highest torque at the lowest speed": found.nearest(slow, 1),
        "the highest torque as a generator at top speed": found.nearest(top, -1),
        "the lowest torque at top speed": found.nearest(top, 1e-9),
        "the best point": int((efficiency * (found.shares > 0)).argmax()),
    }
    # The best point may be a corner, and two processes must not write one task's file.
    points = {
        k: (float(found.speeds[k]), complex(found.points.current[k])) for k in places.values()
    }
    supply = bench.laps.terminals.supply
    tasks = [
        partial(Bench.run, bench, on_currents(supply, current), speed * 30 / np.pi)
        for speed, current in points.values()
    ]
    runs = perform("checks", tasks)
    if all("failure" in run for run in runs):
        raise ConvergenceError(runs[0]["failure"])
    at = dict(zip(points, runs, strict=True))
    return [Check(name, *points[k], at[k]) for name, k in places.items()]


def refine(tabler: Tabler, table: Table, checks: list[Check], accuracy: float) -> bool:
    """Have the tabler mend the worst error, if it is too large. False if nothing has changed.

    A node at that very current tells whether the error is between the nodes, or in them.
    """
    worst = max(checks, key=lambda check: check.excess(table, accuracy))
    if (excess := worst.excess(table, accuracy)) <= 1:
        return False
    (node,) = tabler.nodes([worst.current])
    everywhere = Table.of(table.stator, {complex(d, q): node for d in table.d for q in table.q})
    if worst.excess(everywhere, accuracy) < excess / 2:
        may_refine = tabler.halvings < MOST_HALVINGS
        tabler.halvings += may_refine
    else:
        may_refine = not tabler.is_thorough
        tabler.is_thorough = True
    return may_refine
