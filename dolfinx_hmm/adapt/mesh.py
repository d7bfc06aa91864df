"""The judge of the device's mesh.

The field's roughness shows where a mesh errs, but hardly by how much. So rehearsals on one mesh
after another measure that: what a result has changed, over what the roughness has lost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from dolfinx_hmm.adapt.estimates import USUAL
from dolfinx_hmm.adapt.outcome import Outcome
from dolfinx_hmm.adapt.rehearsal import Rehearsal, Rehearsals
from dolfinx_hmm.adapt.splitting import splits
from dolfinx_hmm.adapt.verdict import mesh_error
from dolfinx_hmm.arrays import TINY, Array
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.refinement import Refinement, finer_mesh, is_of, mesh_digest, refined
from dolfinx_hmm.errors import ConvergenceError, InputError
from dolfinx_hmm.march.simulation import Plan, Simulation
from dolfinx_hmm.meso.reduction.trainer import Trained
from dolfinx_hmm.parallel import on_root

AIM = 0.5
"""The share of the accuracy that a mesh is refined for, so that one more pass mostly does."""

LEAST = 0.15
"""The least errors over the roughness that are believed. Two can cancel in a measurement."""

SMOOTH = 0.06
"""Of the accuracy. A first mesh whose errors seem smaller is compared with no other."""

TELLING = 1.7
"""By at least this factor two meshes must differ in roughness, for their results to measure it."""

LEAST_GAIN = 2.5
MOST_GAIN = {2: 8.0, 3: 4.0}
MOST_SPLIT = {2: 8.0, 3: 4.0}
"""Of one pass, by dimension: the factors on the roughness, and the one on an element's length. A
coarse mesh tells little of a much finer one."""

ORDER = 2
"""The power of an element's length with which its error falls. At degree 2 too, since what is then
left of the error is mostly at corners."""

CHEAP_GROWTH = 2.0
"""Up to this factor on the elements, a pass takes all the gain that it may."""

DEGREE_COST = 4.0
"""Degree 2 has so many times the unknowns. It is taken if degree 1 would need more."""

MOST_PASSES = 15


def _constants(rehearsals: list[Rehearsal]) -> dict[str, float]:
    """From the last, and the one before it that is rough enough."""
    *earlier, last = rehearsals
    for other in reversed(earlier):
        is_rougher = other.rough.sum() > TELLING * last.rough.sum() or other.has_mostly_chords
        if is_rougher and other.roughness > TELLING * last.roughness:
            changes = last.differences(other)
            gained = other.roughness - last.roughness
            if len(earlier) == 1 and max(changes.values()) < LEAST * gained:
                return {}  # That is too good to believe of only two meshes.
            # The largest constant has a floor, and a given current's stays zero.
            gained = min(gained, max(changes.values()) / LEAST + TINY)
            return {kind: change / gained for kind, change in changes.items()}
    return {}


def _factors(parts: Array, gain: float, most: float, gdim: int) -> Array:
    """On each element's length, so that the sum of their `parts` falls by the `gain`."""
    return splits(parts, float(parts.sum()) / gain, ORDER, most, gdim)


def _may_raise_degree(problem: Problem) -> bool:
    given = problem.given
    is_free = not is_given(given.degree) and given.quadrature_degree is None
    return is_free and problem.degree == 1 and not problem.formulation.on_edges


class Refiner:
    """Chooses the mesh before a run, and judges it by the run. Collective.

    Args:
        simulation: On the user's mesh, or on a checkpoint's.
        trained: See `solve`.
        say: It is told of each pass.
    """

    def __init__(
        self, simulation: Simulation, trained: Trained, say: Callable[[str], None]
    ) -> None:
        self._simulation = simulation
        self._options = simulation.settings.options
        self._trained = trained
        self._say = say

    @cached_property
    def _rehearsals(self) -> Rehearsals:
        """A run that keeps its mesh needs none."""
        return Rehearsals(self._simulation, self._trained)

    def first_plan(self, known: Refinement | None, *, may_refine: bool = True) -> Plan:
        """It begins from a mesh that is `known` from another run, if that had the same first."""
        plan = self._simulation.plan
        if known and is_of(known, plan.problem):
            refinement = replace(known, passes=[], errors={}, hindrance=None)
        else:
            refinement = Refinement(mesh_digest(plan.problem), None, plan.problem.degree)
        problem = refined(plan.problem, refinement.mesh, refinement.degree)
        plan = replace(plan, problem=problem, refinement=refinement)
        if not may_refine:
            return self._hindered(plan, "the run goes on from a start, and so keeps its mesh")
        if not (problem.mesh.ufl_cell().is_simplex or _may_raise_degree(problem)):
            return self._hindered(plan, "only triangles and tetrahedra can be refined")
        return self._refine(plan, self._options.accuracy)

    @staticmethod
    def _hindered(plan: Plan, reason: str) -> Plan:
        assert plan.refinement is not None
        return replace(plan, refinement=replace(plan.refinement, hindrance=reason))

    def judge(self, outcome: Outcome) -> Plan | None:
        """A resonance that the rehearsals have missed magnifies the errors."""
        refinement, accuracy = outcome.plan.refinement, self._options.accuracy
        if refinement is None or refinement.hindrance or outcome.failure or not outcome.is_final:
            return None
        if not outcome.progress.trace.complete or (error := mesh_error(outcome).worst) <= accuracy:
            return None
        measured = max(refinement.errors.values(), default=refinement.passes[-1]["error"])
        plan = self._refine(outcome.plan, accuracy * measured / error)
        if plan.problem is outcome.plan.problem:  # It stays, with what has been learnt of it.
            self._simulation.adopt(plan)
            return None
        return replace(plan, reductions=None)

    def _refine(self, plan: Plan, accuracy: float) -> Plan:
        assert plan.refinement is not None
        tried: list[Rehearsal] = []
        passes, constants = list(plan.refinement.passes), plan.refinement.constants
        problem, hindrance = plan.problem, None
        try:
            while True:
                self._say(f"mesh {len(passes) + 1}")
                tried.append(last := self._rehearsals.on(problem))
                constants = _constants(tried) or constants
                error = max(constants.values(), default=USUAL) * last.roughness
                sizes = {"elements": len(last.mesh.elements), "unknowns": last.unknowns}
                passes.append(sizes | {"degree": problem.degree, "error": error})
                self._say(f"mesh {len(passes)}: {last.unknowns:,} unknowns, off by {error:.1%}")
                # Two meshes may agree by chance, so they cannot show less than is usual.
                doubt = USUAL * last.roughness if len(tried) == 2 else 0.0
                if max(error, doubt) <= (1 if constants else SMOOTH) * accuracy:
                    break
                if len(passes) >= MOST_PASSES:
                    raise InputError(f"{MOST_PASSES} meshes have been tried")
                is_stuck = any(r.rough.sum() < TELLING * last.rough.sum() for r in tried[-2:-1])
                problem = self._next(last, error / (AIM * accuracy), is_stuck=is_stuck)
        except (InputError, ConvergenceError) as failure:
            hindrance = str(failure).rstrip(".")
        if not tried:
            return self._hindered(plan, f"a rough run fails: {hindrance}")

        def errors(of: Rehearsal) -> dict[str, float]:
            left = tried[-1].differences(of)
            return {
                kind: left.get(kind, 0.0) + c * tried[-1].roughness for kind, c in constants.items()
            }

        # A finer mesh may have shown that an earlier one will do.
        enough = (r for r in tried if constants and max(errors(r).values()) <= accuracy)
        best = next(enough, tried[-1])
        for entry, rehearsal in zip(passes[-len(tried) :], tried, strict=True):
            entry["error"] = max(errors(rehearsal).values(), default=entry["error"])
        is_new = best.problem.given.mesh is not plan.problem.given.mesh
        refinement = replace(
            plan.refinement,
            mesh=best.mesh if is_new else plan.refinement.mesh,
            degree=best.problem.degree,
            passes=passes,
            constants=constants,
            errors=errors(best),
            hindrance=hindrance,
        )
        return replace(plan, problem=best.problem, refinement=refinement)

    def _next(self, last: Rehearsal, gain: float, *, is_stuck: bool) -> Problem:
        """One whose roughness is less by that factor, or on the way there.

        Smaller elements may have left it `is_stuck`, as degree 1 is in wound tape.
        """
        problem, gdim, limit = last.problem, last.mesh.gdim, self._options.max_unknowns

        def growth(factors: Array) -> float:
            return float(np.mean(factors**gdim))

        if _may_raise_degree(problem) and DEGREE_COST * last.unknowns <= limit:
            needed = growth(_factors(last.rough, max(gain, LEAST_GAIN), np.inf, gdim))
            is_worth_it = (needed > DEGREE_COST or is_stuck) and not last.has_mostly_chords
            if is_worth_it or not last.mesh.is_simplex:
                return refined(problem, None, 2)
        parts = last.rough + last.chords
        gain = float(np.clip(gain, LEAST_GAIN, MOST_GAIN[gdim]))
        # Errors at a few corners cost few elements, and fall more slowly than is assumed.
        if growth(_factors(parts, MOST_GAIN[gdim], MOST_SPLIT[gdim], gdim)) < CHEAP_GROWTH:
            gain = MOST_GAIN[gdim]
        while gain >= TELLING:
            factors = _factors(parts, gain, MOST_SPLIT[gdim], gdim)
            if growth(factors) * last.unknowns <= limit:
                mesh = on_root(problem.comm, partial(finer_mesh, problem, last.mesh, factors))
                if len(mesh.elements) / len(last.mesh.elements) * last.unknowns <= limit:
                    return refined(problem, mesh, problem.degree)
            gain /= TELLING**0.5
        raise InputError(f"a finer one would have more than max_unknowns = {limit:,}")
