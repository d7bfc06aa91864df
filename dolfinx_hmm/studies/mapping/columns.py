"""The columns of a map's two tables."""

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import CORE_LOSS, LOSS_KINDS, LOSS_PARTS, OHMIC_LOSS, WINDING_LOSS
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.maps.best import Limits
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.maps.nodes import PACES
from dolfinx_hmm.maps.points import Operation
from dolfinx_hmm.maps.table import Table
from dolfinx_hmm.results.losses import sorted_regions
from dolfinx_hmm.results.machines import efficiency_of
from dolfinx_hmm.studies.mapping.pulses import Pulses

FLUX_STEPS = 12
"""In the flux map, from no current to the limit."""


def _losses(problem: Problem, regions: list[str], losses: Array, ohmic: Array) -> dict[str, Array]:
    """As a run names them. `losses` has the axes (points, kinds, regions)."""
    each = dict(zip(regions, losses.sum(axis=1).T, strict=True))
    groups = problem.regions, problem.sources, problem.magnets
    parts = sorted_regions(*([problem.name(tag) for tag in tags] for tags in groups))
    found = {CORE_LOSS.name: losses.sum(axis=(1, 2)), OHMIC_LOSS.name: ohmic}
    for part, names in parts.items():
        found[part.name] = sum((each[name] for name in names if name in each), 0 * ohmic)
    found[WINDING_LOSS.name] += ohmic
    found |= {kind.name: losses[:, k].sum(axis=1) for k, kind in enumerate(LOSS_KINDS)}
    for r, name in enumerate(regions):
        found[CORE_LOSS.of(name)] = each[name]
        found |= {kind.of(name): losses[:, k, r] for k, kind in enumerate(LOSS_KINDS)}
    return found


def map_columns(
    problem: Problem,
    regions: list[str],
    goal: MapGoal,
    table: Table,
    found: Operation,
    pulses: Pulses | None = None,
) -> dict[str, Array]:
    """The speed and the torque are counter-clockwise, as in a run."""
    assert problem.machine is not None
    points, sense = found.points, np.copysign(1, problem.machine.speed)
    added = (pulses.losses, pulses.ohmic) if pulses else (0 * found.losses, 0 * points.ohmic)
    losses = _losses(problem, regions, found.losses + added[0], points.ohmic + added[1])
    mechanical = np.array(list(map(goal.mechanical_loss, found.speeds)))
    shaft = points.torque * found.speeds - mechanical
    whole = mechanical + sum(losses[part.name] for part in LOSS_PARTS)
    first = {
        "rpm": sense * np.round(found.speeds * 30 / np.pi, 9),
        "torque": sense * shaft / found.speeds,
        "current": abs(points.current),
        "lead": np.angle(points.current / 1j, deg=True),
        "voltage": abs(points.voltage),
        CORE_LOSS.name: losses[CORE_LOSS.name],
        WINDING_LOSS.name: losses[WINDING_LOSS.name],
        "efficiency": efficiency_of(shaft, whole),
        "power_factor": np.cos(np.angle(points.voltage) - np.angle(points.current)),
        "envelope_share": found.shares.round(9),
        "voltage_lead": np.angle(points.voltage / 1j, deg=True),
        "i_d": points.current.real,
        "i_q": points.current.imag,
        "torque_ripple": table.ripple(points.current),
        "mechanical_power": shaft,
        "loss": whole,
        "mechanical_loss": mechanical,
        "pwm_loss": added[0].sum(axis=(1, 2)) + added[1],
    }
    return first | losses


def flux_columns(table: Table, limits: Limits, *, is_skewed: bool) -> dict[str, Array]:
    """At the table's lowest speed, and without the drag. A skew's table ends at the limit."""
    shares = np.arange(-FLUX_STEPS, FLUX_STEPS + 1) / FLUX_STEPS
    along = limits.current * shares
    slack = 1e-9 * limits.current
    d = along[(along >= limits.d[0] - slack) & (along <= limits.d[1] + slack)]
    currents = np.add.outer(d, 1j * along).ravel()
    if is_skewed:
        currents = currents[abs(currents) <= limits.current + slack]
    machine = table.at(PACES[0] * table.stator.speed)
    flux = machine(currents).flux
    # On an axis, these quotients are slopes.
    near = np.where(currents.real, currents.real, -1e3 * slack)
    near = near + 1j * np.where(currents.imag, currents.imag, 1e3 * slack)
    here, no_d, no_q = machine(np.array([near, 1j * near.imag, near.real])).flux
    return {
        "i_d": currents.real,
        "i_q": currents.imag,
        "psi_d": flux.real,
        "psi_q": flux.imag,
        "torque": 1.5 * table.stator.pole_pairs * (flux.conjugate() * currents).imag,
        "l_d": (here - no_d).real / near.real,
        "l_q": (here - no_q).imag / near.imag,
        "psi_magnets": no_d.real,
        "torque_ripple": table.ripple(currents),
    }
