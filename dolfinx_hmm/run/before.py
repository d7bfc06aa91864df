"""The steady state before a switch acts."""

import math
import warnings
from dataclasses import replace

from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.march.simulation import Settings
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.supplies.elements import Switch
from dolfinx_hmm.supplies.gates import Once
from dolfinx_hmm.supplies.waveforms import Constant


def steady_settings(problem: Problem, settings: Settings, goal: SteadyState) -> Settings:
    """For the steady state from which a run with these starts. Its steps are as long."""
    if (period := problem.period) is None:
        raise InputError(
            'start = "steady" needs sources that have frequencies, and a period in common.'
        )
    steps = settings.steps and 2 * math.ceil(settings.steps * period / settings.end / 2 - 1e-9)
    steady = replace(settings, end=period, steps=steps, steady=goal, store=Store(steps=[]))
    return replace(steady, ripple=False, static_fields=False)


def before_switching(problem: Problem, *, warn: bool) -> Problem:
    """With each switch that acts once held as it is at first. Collective."""
    held = {
        name: Switch(part.nodes, part.resistance, Constant(part.gate.at_first))
        for name, part in problem.given.circuit.items()
        if isinstance(part, Switch) and isinstance(part.gate, Once)
    }
    if not held:
        return problem
    found = problem.changed(circuit={**problem.given.circuit, **held})
    if warn:
        message = (
            f"Switch '{next(iter(held))}' acts once, so this is the steady state before it does. "
            'For what follows, set end in place of period, and start = "steady".'
        )
        warnings.warn(message, ModelWarning, stacklevel=4)
        found.remarks = [*problem.remarks, message]
    return found
