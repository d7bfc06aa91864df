"""Static fields: the one that magnets or a bias start a run from, and a machine's at no load."""

from dataclasses import replace

import numpy as np

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.columns import FLUX_LINKAGE
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.meso.answers import Answer, Effort
from dolfinx_hmm.meso.reduction.trail import SLOW, SLOW_STEPS
from dolfinx_hmm.parallel import collectively
from dolfinx_hmm.supplies.time_grid import SAME_TIME
from dolfinx_hmm.supplies.waveforms import jumps_of

START_TOLERANCE, NO_LOAD_TOLERANCE = 1e-7, 3e-2

CATCHING_UP = Effort(1e-2)

NO_LOAD_ANGLES = 9
"""In a period. The lowest odd harmonic that passes for the fundamental is then the 17th."""

LEAST_FLUX = 1e-2
"""Errors in b are measured against at least this share of the remanence: a core may have none."""

CONSISTENT = 1e-9
"""The share of a circuit's direct currents that may have no way to flow."""


def static_step(
    simulation: Simulation,
    cells: CellExchange,
    time: float,
    given: Array,
    y: Array,
    tolerance: float,
) -> Step:
    """`time` is on the cells' clock."""

    def answer(b: Array) -> Answer:
        return cells.solve(time, b, Effort(tolerance))

    b = simulation.macro.settle(answer, given, y, tolerance)
    return simulation.macro.record(simulation.macro.state, cells.commit(b))


def _first_currents(simulation: Simulation, time: float) -> tuple[Array, Array]:
    """The waveforms' values, and the circuit's unknowns. Voltages and jumps begin after t = 0."""
    device, row = simulation.macro.device, float(simulation.times[1])
    drive = simulation.macro.state.drive
    rises = drive.rise is not None
    with collectively(simulation.comm):
        given = drive.loads.amplitudes(time)
        for k, (label, waveform) in enumerate(drive.loads.waveforms.items()):
            jumps = (np.abs(jumps_of(waveform, row)) < SAME_TIME * row).any()
            given[k] *= not (rises or jumps or label in device.network.voltage_labels)
    given += drive.bias
    circuit = device.network.equations
    if circuit.valves or not (circuit.size and (sources := circuit.sources @ given).any()):
        return given, np.zeros(circuit.size)
    y = circuit.direct_solution(sources)
    flows = largest(circuit.conductance @ y - sources) <= CONSISTENT * largest(sources)
    return given, y * flows


def static_start(
    simulation: Simulation,
    cells: CellExchange,
    time: float = 0.0,
    tolerance: float = START_TOLERANCE,
) -> Step:
    """Take both scales from rest to the field of magnets, a bias and the currents at a time."""
    macro = simulation.macro
    remanence = max((m.remanence for m in simulation.problem.magnets.values()), default=0.0)
    scales, history = np.array([LEAST_FLUX * remanence, 0.0]), macro.state.history.rewound(-time)
    macro.state = replace(macro.state, scales=scales, history=history)
    currents, slow = _first_currents(simulation, time), SLOW * float(simulation.times[-1])
    try:
        for k in range(1, SLOW_STEPS + 1):
            step = static_step(simulation, cells, k * slow, *currents, tolerance)
    except ConvergenceError as error:
        raise ConvergenceError(
            f"The first static field was not found: {error} Check that the laws are monotone, "
            "and that they hold in deep saturation."
        ) from None
    # A period's path is replayed after a rise of its own. Any other needs this one before it.
    cells.rewind(SLOW_STEPS * slow, keep_paths=not simulation.periodic)
    cells.rewind(-time, keep_paths=True)
    return step


def catch_up(simulation: Simulation, cells: CellExchange) -> None:
    """Take the cells slowly from rest to the device's present b_M."""
    b = simulation.macro.flux_density()
    slow = SLOW * float(simulation.times[-1])
    for k in range(1, SLOW_STEPS + 1):
        h = cells.solve(k * slow, b, CATCHING_UP).h
        if cells.comm.allreduce(np.isnan(h).sum()):
            raise ConvergenceError("The cells found no static field for the start. Leave it out.")
        cells.commit(b)
    cells.rewind(SLOW_STEPS * slow, keep_paths=not simulation.periodic)


def no_load_voltages(simulation: Simulation, cells: CellExchange) -> dict[str, float]:
    """The rms value of each stator winding's fundamental, with the magnets alone. Collective.

    It is for a run that has ended, since it leaves both scales in another state.
    """
    problem, macro = simulation.problem, simulation.macro
    machine, network = problem.machine, macro.device.network
    if machine is None or machine.poles is None or not machine.speed:
        return {}
    windings = {n: problem.regions_of(n) for n in network.resistances if problem.in_stator(n)}
    none = np.zeros(len(problem.waveforms)), np.zeros(network.size)
    pairs, first, end = machine.poles[0], macro.state.start_angle, float(simulation.times[-1])
    start = cells.time
    phasors = dict.fromkeys(windings, 0j)
    for k in range(NO_LOAD_ANGLES if windings else 0):
        phase = 2 * np.pi * k / NO_LOAD_ANGLES
        macro.state = replace(macro.state, start_angle=first + phase / pairs)
        try:
            step = static_step(
                simulation, cells, start + (k + 1) * SLOW * end, *none, NO_LOAD_TOLERANCE
            )
        except ConvergenceError:
            return {}
        for name, regions in windings.items():
            linkage = sum(
                s * step.quantities[FLUX_LINKAGE.of(problem.name(t))] for t, s in regions.items()
            )
            phasors[name] += 2 * linkage * np.exp(-1j * phase) / NO_LOAD_ANGLES
    return {
        name: float(pairs * abs(machine.speed * flux) / np.sqrt(2))
        for name, flux in phasors.items()
    }
