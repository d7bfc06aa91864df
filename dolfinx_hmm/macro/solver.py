"""Time steps of the macro problem, by Newton's method with a line search."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import TINY, Array, inner, largest
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.fem.distributed import DistributedSystem
from dolfinx_hmm.fem.history import History
from dolfinx_hmm.macro.device import Device
from dolfinx_hmm.macro.problem import Problem
from dolfinx_hmm.macro.state import QUANTITIES, MacroState, Step
from dolfinx_hmm.materials.points import flux_limit
from dolfinx_hmm.meso.answers import Answer, Totals
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import collectively, reduce

Response = Callable[[Array], Answer]
"""The macro law: from b_M at this rank's Gauss points to h_M and its tangent."""


class MacroProblem:
    """The device in time. All methods are collective.

    `solve_step` makes a trial, `commit` accepts it, and assigning to `state` goes back.

    Attributes:
        points: This rank's Gauss points that have a cell.
        iterations: The Newton iterations so far.
    """

    def __init__(self, problem: Problem, scheme: str, options: SolverOptions) -> None:
        self.device = device = Device(problem)
        self.comm, self.points, self.iterations = problem.comm, device.cell_points, 0
        self._constant = sp.coo_array(abs(device.stiffness) + abs(device.mass))
        rows, columns = self._constant.row, self._constant.col
        self._entries = [
            np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0)
            for matrix in (device.stiffness, device.mass)
        ]
        singular = problem.formulation.on_edges or not device.constraints.anchored
        self._system = DistributedSystem(
            device.constraints.unknowns,
            np.append(rows, device.term.matrix.rows),
            np.append(columns, device.term.matrix.columns),
            device.constraints.fixed,
            options.regularization if singular else 0.0,
            symmetric=device.symmetric,
            planar=problem.formulation.gdim == 2,
            petsc_options=options.petsc_options,
        )
        rest = np.zeros(device.constraints.unknowns.size)
        self.columns = [*QUANTITIES]
        for name in device.loads.windings:
            self.columns += [f"flux_linkage_{name}", f"voltage_{name}"]
        self.state = MacroState(
            History(scheme, (0.0,), (rest,)),
            tuple(law.state for law, _ in device.laws),
            np.zeros(2),
            rest,
            np.zeros((len(device.law_points), problem.formulation.dim)),
            np.zeros(len(self.columns)),
        )

    @property
    def time(self) -> float:
        """The time of the last commit."""
        return self.state.time

    def flux_density(self, x: Array | None = None) -> Array:
        """b_M at `points`, for given unknowns or at the last commit."""
        return self.device.flux(self.state.x if x is None else x)[: len(self.points)]

    def forget(self) -> None:
        """Drop the factor, so that what follows depends on `state` alone."""
        self._system.forget()

    def _safe_length(self, base: Array, step: Array) -> float:
        """How much of a step keeps the largest flux density within `flux_limit`."""
        if not self.device.nonlinear:
            return 1.0
        now, then = (inner(b, b) for b in map(self.device.flux, (base, base + step)))
        size, reach = np.sqrt(reduce(self.comm, [largest(now), largest(then)], MPI.MAX))
        limit = np.sqrt(flux_limit(size**2))
        return float((limit - size) / (max(reach, limit) - size))

    def solve_step(
        self,
        time: float,
        response: Response,
        tolerance: float = 1e-6,
        *,
        max_iterations: int = 60,
        guess: Array | None = None,
        affine: bool = False,
    ) -> Array:
        """Make a trial of the step to `time`, and return its b_M.

        The result is one linear update beyond the last b_M that `response` was asked about.

        Args:
            time: The end of the step.
            response: The macro law. It is called on all ranks together.
            tolerance: On the error in b, relative to its largest value so far.
            max_iterations: The most Newton iterations.
            guess: The unknowns to start from, in place of an extrapolation in time.
            affine: Whether `response` is, so that one iteration may do.

        Raises:
            ConvergenceError: With the time and the worst Gauss point.
        """
        device, state, comm = self.device, self.state, self.comm
        c, past = state.history.rate(time)
        with collectively(comm):
            sources = device.loads.amplitudes(time) @ device.loads.vectors
        load, constant = sources + device.mass @ past, self._entries[0] + c * self._entries[1]
        base, slope, previous = state.x, np.inf, np.nan
        step: Array = (state.history.extrapolate(time) if guess is None else guess) - base
        affine = affine and not device.laws

        for iteration in range(max_iterations):
            self.iterations += 1
            trusted = affine or (guess is not None and iteration == 0)
            length = 1.0 if trusted else self._safe_length(base, step)
            # The potential is convex: go back while its slope is far beyond the minimum's.
            for _ in range(12):
                x = base + length * step
                b = device.flux(x)
                answer = response(b[: len(self.points)])
                with collectively(comm), np.errstate(all="ignore"):
                    h = np.concatenate([answer.h, device.update_laws(state, b, time)])
                    force = device.stiffness @ x + c * (device.mass @ x) + device.force(h)
                    parts = [(force - load) @ step, force @ x, load @ x]
                rise, *energies = reduce(comm, parts)
                if rise <= 0.5 * slope and np.isfinite(rise):
                    break
                length *= np.clip(np.nan_to_num(slope / (slope + rise)), 0.25, 0.7)
            if not np.isfinite(rise):
                raise self._failure(time, "found no finite field", np.abs(h).sum(axis=1))

            with collectively(comm), np.errstate(all="ignore"):
                tangents = [answer.tangent, *(law.tangent() for law, _ in device.laws)]
            magnetic = device.term.set_tangent(np.concatenate(tangents)).values()
            self._system.set_values(np.append(constant, magnetic))
            base = x
            step = self._system.solve(load - force, 1e-6 if affine else 1e-4)
            change = device.flux(step)
            decrement = abs(reduce(comm, [(load - force) @ step])[0])
            peaks = reduce(
                comm, [largest(b + change), largest(change), largest(answer.error)], MPI.MAX
            )
            scales = np.maximum(state.scales, [peaks[0], max(*np.abs(energies), decrement)])
            if not np.isfinite(decrement + peaks[1]):
                raise self._failure(time, "met a singular Jacobian", np.abs(b).sum(axis=1))
            size = max(peaks[1] / (scales[0] + TINY), np.sqrt(decrement / (scales[1] + TINY)))
            # What is left after this update, if the next ones shrink as this one did.
            left = size * min(3 * size / previous, 1.0) if previous > 0 else size
            if affine or (left <= tolerance and peaks[2] <= tolerance):
                self._trial = (time, x + step, scales)
                return np.asarray((b + change)[: len(self.points)])
            # While the cells' own iteration moves h as much as the step does, slopes mean nothing.
            slope = decrement if size > 1e-5 else np.inf
            previous = size if length == 1 else np.nan
        reason = (
            f"did not converge in {max_iterations} iterations (error {max(size, peaks[2]):.1e})"
        )
        raise self._failure(time, reason, np.abs(change).sum(axis=1))

    def _failure(self, time: float, reason: str, badness: Array) -> ConvergenceError:
        device, split = self.device, len(self.points)
        candidates = (device.cell_points, badness[:split]), (device.law_points, badness[split:])
        points, values = max(candidates, key=lambda pair: pair[0].worst(pair[1])[0])
        place = f", worst at {points.describe_worst(values)}" if points.total else ""
        return ConvergenceError(f"Newton's method {reason} at t = {time:.6g} s{place}.")

    def commit(self) -> MacroState:
        """Accept the last trial."""
        device, state, (time, x, scales) = self.device, self.state, self._trial
        c, past = state.history.rate(time)
        rate, linear = c * x - past, device.stiffness @ x
        energy, power, lost, beyond = linear @ x / 2, linear @ rate, 0.0, 0.0
        with collectively(self.comm):
            h = state.h
            if device.laws:
                b, weights, split = device.flux(x), device.law_points.weights, len(self.points)
                h = device.update_laws(state, b, time)
                power += weights @ inner(h, device.flux(rate)[split:])
                for law, part in device.laws:
                    stored, dissipated = law.commit()
                    energy += weights[part] @ stored
                    lost += float(weights[part] @ dissipated) / (time - state.time)
                    beyond = max(beyond, float(law.beyond(inner(b, b)[split:][part])))
            supplied = device.loads.amplitudes(time) @ (device.loads.vectors @ rate)
        sums = [rate @ (device.mass @ rate), energy, power, supplied, lost]
        for winding in device.loads.windings.values():
            sums += [winding.linkage @ field[: device.space.size] for field in (x, rate)]
        laws = tuple(law.state for law, _ in device.laws)
        self.state = MacroState(
            state.history.pushed(time, x), laws, scales, rate, h, np.array(sums), beyond
        )
        return self.state

    def record(self, state: MacroState, cells: Totals) -> Step:
        """A step's row of results, from both scales."""
        sums = state.sums.copy()
        for column, name in enumerate(QUANTITIES):
            if name in cells._fields:
                sums[column] += self.points.weights @ getattr(cells, name)
        values = zip(self.columns, reduce(self.comm, sums).tolist(), strict=True)
        (beyond,) = reduce(self.comm, [max(state.beyond, largest(cells.beyond))], MPI.MAX)
        return Step(state, cells, {"time": state.time, **dict(values)}, float(beyond))
