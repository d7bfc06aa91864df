"""The device's fields, element by element, for pictures."""

from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.fem import Function

from dolfinx_hmm.arrays import Array, Indices, matvec
from dolfinx_hmm.fem.fields import Grid, field_arrays
from dolfinx_hmm.fem.meshes import TaggedMesh, gather
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.macro.losses import Losses
from dolfinx_hmm.macro.state import MacroState, Step


class DeviceFields:
    """b, h, j and the loss density. With a cell, they are its means. Collective."""

    def __init__(self, device: DiscreteDevice, losses: Losses) -> None:
        self._device, space, problem = device, device.space, device.problem
        self._means = device.mean_flux
        self._losses = losses
        self._sources = np.zeros((len(device.loads.vectors), *device.constraints.sigma.shape[:2]))
        for j, winding in zip(self._sources, device.loads.windings.values(), strict=False):
            j[winding.elements] = winding.density
            if problem.formulation.on_edges:
                shares = space.sampled_potential(winding.elements)[1]
                j[winding.elements] = np.einsum("eq,eqd->ed", shares, winding.samples)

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
        h[cells] = device.space.element_means(cells, step.cells.h)
        h[laws] = device.space.element_means(laws, step.macro.h)
        return h

    def local(self, step: Step) -> dict[str, Array]:
        """The fields on this rank's elements."""
        device, state, size = self._device, step.macro, self._device.space.size
        b = self._means(state.x[:size])
        j, loss = self._losses.currents(state)
        if state.amplitudes is not None:
            j += np.tensordot(state.amplitudes, self._sources, 1)
        h, cells = self.field_strength(step), device.cell_points.elements
        loss[cells] += device.space.element_means(cells, step.cells.eddy_loss)
        return field_arrays(device.problem.formulation, b, h, j, loss)

    def functions(self, step: Step, more: dict[str, Array]) -> dict[str, Function]:
        """The potential, the fields and `more` of them, as DOLFINx functions."""
        space = self._device.space
        functions = {"a": dolfinx.fem.Function(space.space, name="a")}
        functions["a"].x.array[:] = step.macro.x[: space.size]
        functions["a"].x.scatter_forward()  # The solver does not keep up those of ghost elements.
        for name, values in (self.local(step) | more).items():
            functions[name] = space.piecewise(values, name)
        return functions

    def potential(self, step: Step) -> Array | None:
        """The dofs of each element of the whole mesh, on rank 0, in its own directions."""
        space = self._device.space
        parts = space.mesh.comm.gather((space.original, step.macro.x[space.dofs] * space.signs))
        if parts is None:
            return None
        originals, dofs = map(np.concatenate, zip(*parts, strict=True))
        return np.asarray(dofs[np.argsort(originals)])

    def _sampled_currents(self, state: MacroState) -> tuple[Array, Array]:
        """The sources' j, and −e less ∂t a, at the sample points."""
        device, space, constraints = self._device, self._device.space, self._device.constraints
        shape = len(space.dofs), len(space.sample_rule[1]), constraints.sigma.shape[1]
        j, grad_u = np.zeros((2, *shape))
        assert state.amplitudes is not None
        for k, winding in enumerate(device.loads.windings.values()):
            j[winding.elements] = state.amplitudes[k] * winding.samples
        beyond_dofs = state.rate * (np.arange(len(state.rate)) >= space.size)
        for elements, electric in constraints.electric if len(state.rate) > space.size else ():
            potential = constraints.electric_space.sampled_potential(elements)[0]
            grad_u[elements] = (potential @ (electric @ beyond_dofs)).reshape(-1, *shape[1:])
        return j, grad_u

    def coefficients(self, step: Step) -> dict[str, Array]:
        """What `DeviceForms.assign` takes."""
        device, space, state = self._device, self._device.space, step.macro
        x = state.x[: space.size]
        h = device.linear_field(matvec(space.curl, x[space.dofs][:, None]))
        dh_db = np.repeat(device.reluctivity[:, None], h.shape[1], axis=1)
        others = np.append(device.cell_points.elements, device.law_points.elements)
        h[others] = np.concatenate([step.cells.h, state.h]).reshape(-1, *h.shape[1:])
        assert state.tangent is not None and state.amplitudes is not None
        dh_db[others] = state.tangent.reshape(-1, *dh_db.shape[1:])
        j, grad_u = self._sampled_currents(state)
        after_windings = state.amplitudes[len(device.loads.windings) :]
        on_boundaries = zip(device.loads.tangential_fields, after_windings, strict=False)
        return {
            "unknown": x,
            "unknown_rate": state.rate[: space.size],
            "t": np.array(state.time),
            "c": np.array(state.c),
            "h": h,
            "dh_db": dh_db,
            "j": j,
            "sigma": device.constraints.sigma,
            "grad_u": grad_u,
            "tangential_h": np.array([h * amplitude for h, amplitude in on_boundaries]),
            "gap_force": device.gap.of_air(state.x, state.angle())[: space.size],
        }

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
