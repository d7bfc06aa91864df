"""The device's response to a small, fast voltage, as it is at one instant of a slow run.

Steps of three lengths give a few fields in which that response nearly lies. In these, the device's
equations are small enough to be solved at many frequencies. What they give is fitted by low passes
whose poles are the same at every instant, so only their gains change along the period.
"""

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Phasors, matvec
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.meso.answers import Effort
from dolfinx_hmm.parallel import reduce

RATES = np.array([0.5, 2.0, 8.0])
"""The inverse lengths of those steps. Here and below, the unit is the carrier's angular
frequency. The ripple of a voltage is mostly at once and twice that, and its edges reach further."""

POLES = 3.0 ** np.arange(-4, 4)
"""A factor of 3 apart, they fit any other real pole between them within 2.5%."""

FREQUENCIES = np.geomspace(0.02, 60, 30)

BELOW_CARRIER = 0.05
"""The weight in the fit of frequencies under half the carrier's. Their ripple is next to none."""

ALIKE = 1e-6
"""A mix of the fields with under this share of their energy is the error of their solves."""

TRIAL = Effort(1e-3)


def _fit(*, direct: bool) -> Phasors:
    """The matrix from a response at the `FREQUENCIES` to the gains, in its real part.

    The last gain is that of the voltage itself, if it has a `direct` part.
    """
    s = 1j * FREQUENCIES[:, None]
    passes = np.hstack([POLES / (s + POLES), direct + 0 * s])
    # A flux is the voltage's integral, and it is its rate that makes a loss.
    weights = np.where(FREQUENCIES < 0.5, BELOW_CARRIER, 1) * np.sqrt(FREQUENCIES)
    terms = weights[:, None] * passes
    real, imaginary = np.hsplit(np.linalg.pinv(np.vstack([terms.real, terms.imag])), 2)
    return np.asarray((real - 1j * imaginary) * weights)


def _trends(s: Array | Phasors) -> Phasors:
    """A sheet's reluctivity rises with the frequency, and in the skin effect with its root.

    From the `RATES`, these give that of any linear sheet at the carrier within 9%.
    """
    s = np.asarray(s, dtype=complex)
    return np.column_stack([1 + 0 * s, s, s / np.sqrt(1 + s)])


class Response:
    """Collective.

    Args:
        macro: The device.
        cells: All of its cells.
        sources: The part of the circuit's `sources` for those that have a ripple.
        omega: The carrier's angular frequency.
        size: The rms value of the first one's ripple.

    Attributes:
        tangent: The last ∂h/∂b, at the middle rate.
    """

    def __init__(
        self, macro: MacroProblem, cells: CellExchange, sources: Array, omega: float, size: float
    ) -> None:
        self._macro = macro
        self._cells = cells
        self._sources = sources
        self._omega = omega
        self._size = size
        self._fits = _fit(direct=False), _fit(direct=True)
        self._swing: Array | float = 0.0

    def _tangent(self, time: float) -> Array:
        """Hysteresis, excess loss and saturation depend on how far b swings, and which way."""
        macro, both = self._macro, []
        for swing in (self._swing, -self._swing):
            b = macro.device.flux(macro.state.x + swing)
            answer = self._cells.solve(time, b[: len(macro.points)], TRIAL)
            both.append(macro.tangent_at(time, b, answer))
        return (both[0] + both[1]) / 2

    def _fields(self) -> tuple[Array, Array, list[Array]]:
        """The answers to each source in each step; and each step's c and ∂h/∂b."""
        macro, fields, rates, tangents = self._macro, [], [], []
        for rate in (RATES * self._omega).tolist():
            time = macro.time + 1 / rate
            rates.append(c := macro.state.history.difference(time)[0])
            tangents.append(self._tangent(time))
            macro.forget()
            solve = macro.linear_response(c, tangents[-1])
            fields.append([solve(c, 0 * macro.state.x, source)[0] for source in self._sources.T])
        self._cells.revert()
        # The next instant takes one swing for all steps. Else saturation would pass for a lag.
        self._swing = self._size * fields[1][0]
        self.tangent = tangents[1]
        return np.vstack(fields), np.array(rates), tangents

    def _energies(self, fields: Array, rates: Array, tangents: list[Array]) -> Array:
        """The products of the fields with each step's Jacobian."""
        device, angle = self._macro.device, self._macro.state.angle()
        in_air = [device.gap.of_air(x, angle) for x in fields] if device.gap.has_air else 0 * fields
        linear = fields @ (device.stiffness @ fields.T + np.transpose(in_air))
        eddy = fields @ (device.mass @ fields.T)
        b = np.array([device.flux(x) for x in fields])
        weighted = (device.term.weights[:, None] * b).reshape(len(b), -1)
        each = [
            linear + c * eddy + weighted @ matvec(tangent, b).reshape(len(b), -1).T
            for c, tangent in zip(rates, tangents, strict=True)
        ]
        return reduce(self._macro.comm, each)

    def _at_frequencies(self, energies: Array, rates: Array, linkages: Array) -> Phasors:
        """The fields' amounts and y, with the axes (frequencies, unknowns, sources)."""
        device, count = self._macro.device, energies.shape[1]
        circuit, s = device.network.equations, 1j * FREQUENCIES
        shares = _trends(s) @ np.linalg.inv(_trends(rates / self._omega))
        s = self._omega * s[:, None, None]
        ports = count + circuit.ports
        matrix = np.zeros((len(s), *[count + circuit.size] * 2), dtype=complex)
        matrix[:, :count, :count] = np.tensordot(shares, energies, 1)
        matrix[:, :count, ports] = -linkages.T
        matrix[:, ports, :count] = -s * device.problem.scale * linkages
        matrix[:, count:, count:] = s * circuit.storage.toarray() + circuit.conductance.toarray()
        return np.linalg.solve(matrix, np.pad(self._sources, ((count, 0), (0, 0))))

    def gains(self) -> Array:
        """Of x and y in the present state: a row for each source, and within that for each pole."""
        if isinstance(self._swing, float):
            self._fields()
        fields, rates, tangents = self._fields()
        energies = self._energies(fields, rates, tangents)
        if not np.isfinite(energies).all():
            raise ConvergenceError(f"A law has no finite slope at t = {self._macro.time:.6g} s.")
        norms = np.sqrt(np.abs(energies[1].diagonal())) + TINY**0.5
        sizes, modes = np.linalg.eigh((energies[1] + energies[1].T) / np.outer(norms, norms))
        kept = sizes > ALIKE * sizes[-1]
        mixes = (modes[:, kept] / np.sqrt(sizes[kept])).T / norms
        fields, energies = mixes @ fields, mixes @ energies @ mixes.T
        linkages = reduce(self._macro.comm, self._macro.device.network.linkages @ fields.T)
        parts = np.split(self._at_frequencies(energies, rates, linkages), [len(fields)], axis=1)
        amounts, y = (
            np.einsum("pf,fus->spu", fit, part).real.reshape(len(fit) * part.shape[2], -1)
            for fit, part in zip(self._fits, parts, strict=True)
        )
        return np.hstack([amounts @ fields, y])
