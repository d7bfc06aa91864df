"""What a run notes of its steps, to estimate its errors from them."""

from functools import cached_property

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Indices, Mask, inner, matvec
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.columns import CORE_LOSS, CURRENT, EDDY_LOSS, MAGNETIC_ENERGY
from dolfinx_hmm.fem.history import MAX_GROWTH
from dolfinx_hmm.fem.recovery import Recovery
from dolfinx_hmm.macro.state import MacroState, Step
from dolfinx_hmm.march.simulation import Simulation
from dolfinx_hmm.parallel import reduce

SAMPLES = 7
"""The rows of the last period in which the mesh is judged. It is in step with few harmonics."""

PARTS = ("losses", "rates", "currents", "circuit", "inductances", "valves", "samples")


class Trace:
    """Of a run from rest, or of one period. Collective.

    Regions are those of the `Losses`, and windings those of the `Network`.

    Attributes:
        lists: By name, with an array for each step:
            "losses": each region's core loss and eddy loss.
            "rates": its ∫ of |∂t b|², of the square of that rate's change in the step, and of |h|².
            "currents": each winding's.
            "circuit": the states q, their rates, and y in them.
            "inductances": the incremental ones of the circuit's windings.
            "valves": their `Valves.readings`, and whether they conduct.
            And "samples", for some rows only: in each region and then in the whole device,
            ∫ |b · h| and ∫ |∂t b|², each followed by that of their `Recovery.roughness`.
            Last comes twice the device's energy.
        by_element: The first four of these in each of this rank's elements, summed over the rows.
            Slender elements count in full here, since a hairline gap can hide a large error.
    """

    def __init__(self, simulation: Simulation, weights: Array) -> None:
        self._simulation, self._device = simulation, simulation.macro.device
        problem, losses = simulation.problem, simulation.macro.losses
        self._members = np.array([problem.tags == tag for tag in losses.tags], dtype=float)
        self._members = self._members.reshape(len(losses.tags), len(problem.tags))
        self._volumes = self._members * self._device.space.weights.sum(axis=1)
        self._losses = [[kind.of(n) for n in losses.regions] for kind in (CORE_LOSS, EDDY_LOSS)]
        self._currents = [CURRENT.of(name) for name in self._device.network.resistances]
        rows = np.flatnonzero(weights)
        chosen = rows[((np.arange(SAMPLES) + 0.5) / SAMPLES * len(rows)).astype(int)]
        self._last_levels: list[tuple[Array, Array]] = []
        self._sampled = set(simulation.times[chosen].tolist())
        self.clear()

    def clear(self) -> None:
        self.lists: dict[str, list[Array]] = {name: [] for name in PARTS}
        self.by_element: Array = np.zeros((4, len(self._simulation.problem.tags)))

    def __getitem__(self, name: str) -> Array:
        return np.array(self.lists[name])

    @property
    def complete(self) -> bool:
        """A checkpoint of a release lacks the steps before it."""
        return len(self.lists["losses"]) == len(self._simulation.grid.steps) - 1

    def circuit(self) -> tuple[Array, Array, Array, Array, Mask]:
        """After each step: its states, its windings' currents and inductances, and its valves."""
        equations = self._device.network.equations
        steps, ports = len(self.lists["circuit"]), len(equations.ports)
        q, _, y = self["circuit"].reshape(steps, 3, len(equations.states)).swapaxes(0, 1)
        inductances = self["inductances"].reshape(steps, ports, ports)
        valves = self["valves"].reshape(steps, 3, len(equations.valves))
        return q, y[:, equations.linkages], inductances, valves[:, :2], valves[:, 2] > 0

    def add(self, step: Step, *, may_be_last: bool) -> None:
        row, state, lists = step.quantities, step.macro, self.lists
        lists["losses"].append(np.array([[row[name] for name in kind] for kind in self._losses]))
        lists["rates"].append(self._rates(step))
        lists["currents"].append(np.array([row[name] for name in self._currents]))
        if (circuit := state.circuit) is not None and state.inductance is not None:
            (y, q), states = circuit.levels[0], self._device.network.equations.states
            lists["circuit"].append(np.array([q, circuit.last_rate()[1], y])[:, states])
            lists["inductances"].append(state.inductance)
            if state.valves is not None:
                readings = self._device.network.equations.valves.readings(y)
                lists["valves"].append(np.vstack([readings, state.valves.conducting]))
        if may_be_last and state.time in self._sampled:
            lists["samples"].append(self._sample(step))

    def _slopes(self, state: MacroState) -> tuple[Array, Array]:
        """Of each element's b over the last step, and how much that changes in such a step."""
        (now, before, *earlier), size = state.history.times, self._device.space.size
        levels = state.history.levels
        known = {id(x): b for x, b in self._last_levels}  # Two of them were in the last step.
        b = [known[id(x)] if id(x) in known else self._device.mean_flux(x[:size]) for x in levels]
        self._last_levels = list(zip(levels, b, strict=True))
        slope = (b[0] - b[1]) / (now - before)
        smooth = earlier and before not in self._simulation.grid.before_jump
        if not smooth or now - before > MAX_GROWTH * (before - earlier[0]):
            return slope, 0 * slope
        change = slope - (b[1] - b[2]) / (before - earlier[0])
        return slope, change * (2 * (now - before) / (now - earlier[0]))

    def _rates(self, step: Step) -> Array:
        if not len(self._volumes):
            return np.zeros((3, 0))
        squares = [inner(v, v) for v in self._slopes(step.macro)]
        squares.append(0 * squares[0])
        if self._simulation.scheme == "backward_euler":  # Only its error depends on h.
            h = self._field(step, self._flux(step.macro.x))
            squares[-1] = inner(h, h).mean(axis=1)
        return reduce(self._simulation.comm, np.array(squares) @ self._volumes.T)

    def _flux(self, x: Array) -> Array:
        """Shape (elements, Gauss points, dim)."""
        space = self._device.space
        return np.einsum("eqdi,ei->eqd", space.curl, x[space.dofs])

    def _field(self, step: Step, b: Array) -> Array:
        device = self._device
        h = device.linear_field(b)
        h[device.cell_points.elements] = step.cells.h.reshape(-1, *b.shape[1:])
        h[device.law_points.elements] = step.macro.h.reshape(-1, *b.shape[1:])
        return h

    @cached_property
    def _recovery(self) -> Recovery:
        """b is smooth across regions of one material, and across all that are not magnetic."""
        problem, kinds = self._simulation.problem, dict[object, int]()
        media: Indices = np.zeros(len(problem.tags), dtype=int)
        for tag, region in problem.regions.items():
            content = region.content
            materials = content.materials.values() if isinstance(content, Cell) else [content]
            magnetic = any(material.magnetic for material in materials)
            kind = (id(content), region.orientation.tobytes()) if magnetic else None
            kind = (tag, b"") if tag in problem.magnets else kind
            media[problem.elements(tag)] = kinds.setdefault(kind, len(kinds))
        return Recovery(self._device.space, media, len(kinds))

    @cached_property
    def _trusted(self) -> Array:
        """The share of each element's roughness that counts as an error of the energy.

        At a gap's mouth b falls within the gap's width, and the energy that is missed there grows
        with the logarithm of the element's length. The roughness grows with that length itself.
        """
        problem, space = self._simulation.problem, self._device.space
        extents = np.linalg.svdvals(space.edges(np.arange(len(problem.tags))))
        slender = np.maximum(extents[:, 0] / extents[:, -1] / space.degree, 1)
        air = np.isin(problem.tags, [tag for tag, r in problem.regions.items() if r.is_air])
        return np.where(air, (1 + np.log(slender)) / slender, 1)

    def _along_slender(self, b: Array) -> Array:
        """The share of b² that runs along each element. Across a gap, that part is the mesh's."""
        if b.shape[-1] != self._normals.shape[-1]:
            return np.zeros(len(b))
        across = np.einsum("eqd,ed->eq", b, self._normals) ** 2
        return np.asarray(1 - across.sum(axis=1) / (inner(b, b).sum(axis=1) + TINY))

    @cached_property
    def _normals(self) -> Array:
        """The direction in which each element is thinnest."""
        edges = self._device.space.edges(np.arange(len(self._simulation.problem.tags)))
        return np.asarray(np.linalg.svd(edges, full_matrices=False)[2][:, -1])

    def roughness(self, x: Array, tangent: Array | None) -> Array:
        """Each element's, over the whole energy of a small change of the field. Collective."""
        device, b = self._device, self._flux(x)
        h = matvec(device.reluctivity[:, None], b)
        elements = np.append(device.cell_points.elements, device.law_points.elements)
        if tangent is not None:
            h[elements] = matvec(tangent.reshape(*b[elements].shape, b.shape[-1]), b[elements])
        sizes = np.sqrt(reduce(self._simulation.comm, [np.vdot(v, v) for v in (b, h)]))
        whole = self._recovery.at_nodes(np.dstack([b / sizes[0], h / sizes[1]]))
        energy, rough = (
            np.abs(self._recovery.products(*np.split(values, 2, axis=-1)))
            for values in (whole, self._recovery.roughness(whole))
        )
        return np.asarray(rough / reduce(self._simulation.comm, energy.sum()))

    def _sample(self, step: Step) -> Array:
        recovery, b = self._recovery, self._flux(step.macro.x)
        fields = (b, self._field(step, b), self._flux(step.macro.rate))
        sizes = np.sqrt(reduce(self._simulation.comm, [np.vdot(v, v) for v in fields]))
        sizes[sizes == 0] = 1
        whole = recovery.at_nodes(np.dstack([v / s for v, s in zip(fields, sizes, strict=True)]))
        energies, rates = [], []
        for values in (whole, recovery.roughness(whole)):
            b, h, rate = np.split(values, 3, axis=-1)
            energies.append(np.abs(recovery.products(b, h)) * sizes[0] * sizes[1])
            rates.append(recovery.products(rate, rate) * sizes[2] ** 2)
        along = self._along_slender(fields[0]) * energies[0]
        lacking = np.maximum(energies[1] * self._trusted, np.minimum(energies[1], along))
        each = np.array([energies[0], lacking, *rates])
        self.by_element = self.by_element + np.array([*energies, *rates])
        sums = np.column_stack([each @ self._members.T, each.sum(axis=1)])
        stored = step.quantities[MAGNETIC_ENERGY.name] / self._simulation.problem.scale
        return np.vstack([reduce(self._simulation.comm, sums), np.full(sums.shape[1], 2 * stored)])
