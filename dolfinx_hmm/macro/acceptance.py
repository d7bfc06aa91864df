"""From a step's solution to the device's state: its laws, its powers and its torque."""

import math
from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array, inner
from dolfinx_hmm.columns import ANGLE, MECHANICAL_POWER, TORQUE
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.state import MacroState
from dolfinx_hmm.parallel import collectively

SHAFT = (ANGLE, TORQUE, MECHANICAL_POWER)

type Trial = tuple[float, Array, Array]
"""A step's end, its unknowns, and its `MacroState.scales`."""


def accepted(
    device: DiscreteDevice, state: MacroState, trial: Trial, amplitudes: Array
) -> MacroState:
    """The state that a trial leads to, but for the circuit's part. Collective."""
    (time, x, scales), comm = trial, device.problem.comm
    (c, past), size, angle = state.history.rate(time), device.space.size, state.angle(time)
    x, sources = x[: len(past)], amplitudes @ device.loads.vectors
    if device.charge_balance is not None:
        x = x + device.charge_balance.correction(c * x - past, sources) / c
    rate, linear, magnets = c * x - past, device.linear_force(x, angle), device.magnets
    energy = linear @ x / 2 - magnets.load @ x[:size] + magnets.energy
    power = linear @ rate - magnets.load @ rate[:size]
    row = _shaft(device, x, angle) | magnets.opposing_fields(x)
    # The gap's energy also changes as the rotor turns.
    power -= row.get(MECHANICAL_POWER.name, 0.0) / (device.problem.scale * comm.size)
    lost, beyond = np.zeros((2, len(device.law_points))), np.zeros(len(device.law_points))
    with collectively(comm):
        h = state.h
        if device.laws:
            b, weights, split = device.flux(x), device.law_points.weights, len(device.cell_points)
            h = device.update_laws(state, b, time)
            power += weights @ inner(h, device.flux(rate)[split:])
            for law, part in device.laws:
                stored, dissipated = law.commit()
                energy += weights[part] @ stored
                lost[:, part] = np.array([dissipated - law.excess, law.excess]) / (
                    time - state.time
                )
                beyond[part] = law.beyond(inner(b, b)[None, split:][:, part])
    sums = [
        rate @ (device.mass @ rate),
        energy,
        power,
        sources @ rate,
        device.law_points.weights @ lost[0],
    ]
    for winding in device.loads.windings.values():
        sums += [winding.linkage @ field[:size] for field in (x, rate)]
    return replace(
        state,
        history=state.history.pushed(time, x),
        laws=tuple(law.state for law, _ in device.laws),
        scales=scales,
        rate=rate,
        h=h,
        sums=np.array(sums),
        beyond=beyond,
        law_losses=lost,
        amplitudes=amplitudes,
        row=row,
        inductance=None,
    )


def _shaft(device: DiscreteDevice, x: Array, angle: float) -> dict[str, float]:
    if (machine := device.problem.machine) is None:
        return {}
    torque = device.problem.scale * device.joins.torque(x, angle)
    values = math.degrees(angle), torque, torque * machine.speed
    return {quantity.name: value for quantity, value in zip(SHAFT, values, strict=True)}
