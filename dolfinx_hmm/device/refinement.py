"""The mesh that a run has made for a device, and how a finer one is made."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.defaults import DefaultInt, is_given
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.fem.bisection import bisected, edge_ends
from dolfinx_hmm.fem.meshes import TaggedMesh, gather
from dolfinx_hmm.fem.origin import ORIGINS, Sizes
from dolfinx_hmm.supplies.elements import VoltageSource

OBEYED = 0.4
"""A script that gives under this share of the elements that were added has fixed its sizes."""

ON_CIRCLE = 1e-6
"""The share of its radius by which rounding may put a node off a circle."""

ROUNDING = 1e-7


@dataclass(frozen=True)
class Refinement:
    """What a run has chosen of its mesh.

    Attributes:
        given: Numbers that tell the user's mesh from others.
        mesh: The one that replaces it, if any does.
        degree: On that mesh.
        passes: For the summary: each mesh that was tried.
        constants: For each kind of result, its measured error over the mesh's roughness.
        errors: Likewise the errors themselves. Both are empty if only one mesh was tried.
        hindrance: Why it was refined no further, although it needed that.
    """

    given: list[float]
    mesh: TaggedMesh | None
    degree: int
    passes: list[Json] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    hindrance: str | None = None


def whole_mesh(problem: Problem) -> TaggedMesh:
    """The one that it was given, with a machine's gap, its names and its bends. Collective."""
    given = problem.given
    return replace(
        gather(given.mesh, given.tags, given.facet_tags),
        regions={name: tag for tag, name in given.names.items()},
        boundaries={name: tag for tag, name in given.boundary_names.items()},
        bends=problem.origin.bends,
        plane=problem.origin.plane,
    )


def mesh_digest(problem: Problem) -> list[float]:
    """Of the mesh that it was given, and of its degree if that was. Collective."""
    mesh = whole_mesh(problem)
    centres = mesh.points[mesh.elements].mean(axis=1) / np.ptp(mesh.points)
    lists = centres, mesh.members(), mesh.facets, mesh.facet_tags
    sums = [np.sin(np.arange(each.size)) @ np.sin(each.ravel()) for each in lists]
    degree = problem.degree * is_given(problem.given.degree)
    return [*map(float, sums), float(np.log(np.ptp(mesh.points))), degree]


def is_of(refinement: Refinement, problem: Problem) -> bool:
    """Whether it began with the problem's mesh. Collective."""
    return bool(np.allclose(refinement.given, mesh_digest(problem), rtol=0, atol=ROUNDING))


def refined(problem: Problem, mesh: TaggedMesh | None, degree: int) -> Problem:
    """On another mesh, or its own, and with another degree unless it was given one. Collective."""
    if mesh is None and degree == problem.degree:
        return problem
    given = problem.given
    meshed = given.mesh, given.tags, given.facet_tags
    if mesh is not None:
        meshed = mesh.distribute(problem.comm)[:3]
        ORIGINS[meshed[0]] = replace(problem.origin, straightened={}, bends=mesh.bends)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # They have been given.
        chosen = None if is_given(given.degree) else DefaultInt(degree)
        finer = problem.on_mesh(*meshed, degree=chosen)
    # A supply's phase follows the windings' axes, which move a little as their arcs get rounder.
    # An inverter would then switch beside the steps that were laid on its jumps.
    finer.circuit |= {n: e for n, e in problem.circuit.items() if isinstance(e, VoltageSource)}
    return finer


def _with_circles(mesh: TaggedMesh, problem: Problem) -> TaggedMesh:
    """A gap's circles and an open boundary are known to be round, also in a mesh from a file."""
    circles: list[tuple[Array, Array]] = [problem.open_circle] if problem.open_circle else []
    if problem.machine:
        circles += [(edges, np.zeros(2)) for edges in problem.machine.gap[:2]]
    for edges, centre in circles:
        ends = mesh.points[mesh.elements[:, edge_ends(mesh)]] - centre
        radius = np.linalg.norm(edges - centre, axis=-1).mean()
        slack = ON_CIRCLE * radius + np.ptp(np.linalg.norm(edges - centre, axis=-1))
        is_chord = (np.abs(np.linalg.norm(ends, axis=-1) - radius) <= slack).all(axis=-1)
        middles = ends.mean(axis=2)
        bends = np.zeros_like(middles) if mesh.bends is None else mesh.bends.copy()
        inside = middles[is_chord]
        bends[is_chord] = inside * (radius / np.linalg.norm(inside, axis=1, keepdims=True) - 1)
        mesh = replace(mesh, bends=bends)
    return mesh


def _by_bisection(mesh: TaggedMesh, factors: Array, problem: Problem) -> TaggedMesh:
    halvings = np.round(np.log2(factors))
    halvings[factors.argmax()] = max(halvings.max(), 1)
    while (halvings > 0).any():
        mesh, parents = bisected(_with_circles(mesh, problem), halvings > 0)
        halvings = halvings[parents] - 1
    return mesh


def _sizes(mesh: TaggedMesh, factors: Array) -> Sizes:
    """At each node, the mean of what its elements ask for."""
    pairs = mesh.elements[:, edge_ends(mesh)]
    ends = mesh.points[pairs]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1).mean(axis=1)
    nodes = mesh.elements.ravel()

    def at_nodes(values: Array) -> Array:
        return np.asarray(np.bincount(nodes, values.repeat(mesh.gdim + 1)) / np.bincount(nodes))

    logs = at_nodes(np.log(factors))
    # Where more is asked than at any node around, the field is singular, and gains half as fast.
    highest = np.zeros(len(logs))
    np.maximum.at(highest, pairs, logs[pairs[..., ::-1]])
    logs = np.where(logs > highest + ROUNDING, 2 * logs, logs)
    # Rounded, so that the last digits of a solution do not decide the mesh.
    return Sizes(mesh, at_nodes(lengths) / np.exp(np.round(logs, 2)))


def finer_mesh(problem: Problem, mesh: TaggedMesh, factors: Array) -> TaggedMesh:
    """Its `whole_mesh`, with each element shorter by about its factor. On one rank."""
    if not mesh.is_simplex:
        raise InputError("only triangles and tetrahedra can be refined")
    if (remesh := problem.origin.remesh) is not None:
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                anew = remesh(_sizes(mesh, factors))
        except InputError:  # A script may have merged a mesh, which has no curves to mesh again.
            anew = mesh
        added = (factors**mesh.gdim - 1).sum()
        if anew.is_simplex and len(anew.elements) - len(mesh.elements) > OBEYED * added:
            return anew
    return _by_bisection(mesh, factors, problem)
