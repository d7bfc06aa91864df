"""The device's fields, element by element, for pictures."""

from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.fem import Function

from dolfinx_hmm.arrays import Array, Indices
from dolfinx_hmm.fem.fields import Grid, field_arrays
from dolfinx_hmm.fem.meshes import TaggedMesh, gather
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.losses import Losses
from dolfinx_hmm.macro.state import Step


class DeviceFields:
    """b, h, j and the loss density. With a cell, they are its means. Collective."""

    def __init__(self, device: DiscreteDevice, losses: Losses) -> None:
        self._device, space, problem = device, device.space, device.problem
        self._means = device.mean_flux
        self._losses, self._element_means = losses, losses.element_means
        self._sources = np.zeros((len(device.loads.vectors), *device.constraints.sigma.shape[:2]))
        for j, winding in zip(self._sources, device.loads.windings.values(), strict=False):
            j[winding.elements] = winding.density
            if problem.formulation.on_edges:
                potential, shares = space.sampled_potential(winding.elements)
                samples = (potential @ winding.correction).reshape(*shares.shape, j.shape[1])
                j[winding.elements] += np.einsum("eq,eqd->ed", shares, samples)

    @cached_property
    def _whole(self) -> tuple[TaggedMesh, Indices]:
        """The whole mesh, and where its elements are among all ranks'."""
        problem = self._device.problem
        originals = problem.comm.allgather(self._device.space.original)
        return gather(problem.mesh, problem.mesh_tags), np.argsort(np.concatenate(originals))

    def field_strength(self, step: Step) -> Array:
        """h on this rank's elements."""
        device = self._device
        h = device.linear_field(self._means(step.macro.x[: device.space.size])[:, None])[:, 0]
        cells, laws = device.cell_points.elements, device.law_points.elements
        h[cells] = self._element_means(cells, step.cells.h)
        h[laws] = self._element_means(laws, step.macro.h)
        return h

    def local(self, step: Step) -> dict[str, Array]:
        """The fields on this rank's elements."""
        device, state, size = self._device, step.macro, self._device.space.size
        b = self._means(state.x[:size])
        j, loss = self._losses.currents(state)
        if state.amplitudes is not None:
            j += np.tensordot(state.amplitudes, self._sources, 1)
        h, cells = self.field_strength(step), device.cell_points.elements
        loss[cells] += self._element_means(cells, step.cells.eddy_loss)
        return field_arrays(device.problem.formulation, b, h, j, loss)

    def functions(self, step: Step, more: dict[str, Array]) -> dict[str, Function]:
        """The potential, the fields and `more` of them, as DOLFINx functions."""
        space = self._device.space
        functions = {"a": dolfinx.fem.Function(space.space, name="a")}
        functions["a"].x.array[:] = step.macro.x[: space.size]
        for name, values in (self.local(step) | more).items():
            functions[name] = space.piecewise(values)
            functions[name].name = name
        return functions

    def grid(self, step: Step, more: dict[str, Array]) -> Grid | None:
        """The fields and `more` of them on the whole mesh, on rank 0. A rotor is turned."""
        problem, space, fields = self._device.problem, self._device.space, self.local(step) | more
        if not problem.formulation.on_edges:
            fields["a"] = step.macro.x[space.dofs[:, : space.vertices.shape[1]]]
        (mesh, order), parts = self._whole, problem.comm.gather(fields)
        if parts is None:
            return None
        whole = {name: np.concatenate([p[name] for p in parts])[order] for name in fields}
        grid = Grid.of(mesh, whole)
        return grid.turned(problem.machine.rotor, step.macro.angle()) if problem.machine else grid
