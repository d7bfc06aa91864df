"""Where the periods are heading, and how far that is."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
import scipy.linalg

from dolfinx_hmm.arrays import TINY, Array, largest
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.parallel import reduce
from dolfinx_hmm.periodic.accelerator import Shot, next_start
from dolfinx_hmm.periodic.measures import MINOR, Period, scales
from dolfinx_hmm.periodic.model import Memory, PeriodModel
from dolfinx_hmm.periodic.windings import UNDAMPED
from dolfinx_hmm.supplies.equations import SINGULAR


class Heading:
    """Judges changes of the `Memory` by a period that has just ended. Collective.

    Args:
        macro: At its end.
        memory: Its own.
        period: What it has computed.
        tangent: Its mean ∂h/∂b.
        middle: The step from which on its shots are taken, if they are of half a period. Else 0.
    """

    def __init__(
        self, macro: MacroProblem, memory: Memory, period: Period, tangent: Array, middle: int
    ) -> None:
        self._comm = macro.comm
        self._memory = memory
        self._period = period
        self._elements = macro.comm.allreduce(len(macro.device.space.dofs))
        charges = memory.circuit.charges[memory.circuit.states]
        self._scales = np.where(
            charges,
            scales(period.states * charges, period.least_current * period.length),
            scales(period.states * ~charges, period.least_flux),
        )
        self._current_scales = scales(period.currents, period.least_current)
        self.model = PeriodModel(macro, memory, period, tangent, middle, self._scales)

    def _measured(self, change: Array) -> Array:
        """This rank's part of a vector whose length is its relative size."""
        x, states = np.split(change, [self._memory.field_size])
        b = self._memory.flux_density(x).ravel() if len(x) else x
        b = b / (self._period.peak_b * np.sqrt(self._elements) + TINY)
        return np.append(b, states / self._scales * (self._comm.rank == 0))

    def target(self, shots: Sequence[Shot]) -> Array:
        """The `Memory` at the start of the steady state's period."""
        return next_start(shots, self.model.to_come, self._measured, self._comm)

    def newton_length(self, shot: Shot) -> float:
        """Of the model's step from its start to the steady state."""
        step = self._measured(self.target([shot]) - shot.start)
        return float(np.sqrt(reduce(self._comm, step @ step)))

    def largest_b(self, x: Array) -> float:
        return float(reduce(self._comm, largest(self._memory.flux_density(x)), MPI.MAX))

    def in_field(self, change: Array) -> float:
        """The largest relative change in b."""
        if not self._memory.conducts:
            return 0.0
        return self.largest_b(change[: self._memory.field_size]) / (self._period.peak_b + TINY)

    def in_circuit(self, change: Array) -> float:
        """The largest relative change in a state, in a current's mean square, or in its peak."""
        states = change[self._memory.field_size :]
        if not len(states):
            return 0.0
        # In saturation, a small error of the flux is a large one of the current's peak.
        moved = self.model.currents(states) / self._current_scales
        currents = self._period.currents / self._current_scales
        shares = np.diff(self._period.times) / self._period.length
        squares = 2 * shares @ (currents * moved) / (shares @ currents**2 + MINOR)
        # Eddy currents shield a core in the short steps after a jump, but not from this change.
        rows = self._period.times.searchsorted(self._period.rows["time"][:-1])
        in_rows = np.add.reduceat(shares[:, None] * moved, rows) * len(rows)
        return max(largest(states / self._scales), largest(squares), largest(in_rows))

    def mean_currents(self, change: Array) -> tuple[float, float]:
        """Their relative error, and the share of a period's `change` that none explains.

        A slow mode hardly changes in a period. But what q gains is owed to mean currents that are
        off by just this much, however slow it is.
        """
        circuit = self._memory.circuit
        if circuit.valves or not circuit.size:  # With valves, the mean currents take no one way.
            return 0.0, 0.0
        gain = self._memory.split(change)[1]
        wrong = circuit.direct_solution(gain / self._period.length)
        unpaid = gain - self._period.length * (circuit.conductance @ wrong)
        error = largest(wrong[circuit.ports] / self._current_scales)
        return error, largest(unpaid[circuit.states] / self._scales)

    def against_lasting_currents(self) -> Array:
        """What takes the mean current out of loops with no resistance, as any resistance would."""
        circuit, period = self._memory.circuit, self._period
        push = np.zeros(circuit.size)
        if circuit.size and not (circuit.valves or circuit.has_one_direct_solution):
            loops = scipy.linalg.null_space(circuit.conductance.toarray(), SINGULAR)
            middles = (period.currents + np.roll(period.currents, 1, axis=0)) / 2
            mean = np.diff(period.times) @ middles / period.length
            lasting = loops @ scipy.linalg.pinv(loops[circuit.ports], atol=UNDAMPED) @ mean
            push -= circuit.storage @ lasting
            push[circuit.ports] += period.inductances.mean(axis=0) @ lasting[circuit.ports]
        return np.append(np.zeros(self._memory.field_size), push[circuit.states])
