"""What a device cannot be."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.device.boundaries import Open, Periodic
from dolfinx_hmm.device.feeding import signed_turns
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError, ModelWarning
from dolfinx_hmm.fem.formulation import OUT_OF_PLANE, Formulation
from dolfinx_hmm.materials.checker import check_law
from dolfinx_hmm.materials.material import Material

NO_RETURN = (
    "The currents in this periodic sector do not add up to zero, so the whole device would have no "
    "way back for them. With an odd number of poles in the sector, its sides are antiperiodic."
)

ON_AXIS = 1e-9
"""A radius below this share of the mesh's size is zero but for rounding."""

BALANCED = 1e-6
"""The share of a winding's turns that rounding may leave of their signed sum."""


def refuse_in_formulation(device: Specification, form: Formulation) -> None:
    if not isinstance(device.motion, Motion | None):
        raise InputError(f"motion must be a Motion, not {device.motion!r}.")
    boundaries = device.boundaries.values()
    planar_only = {
        "Motion": device.motion is not None,
        "A cage": bool(device.cages),
        "An open boundary": any(isinstance(kind, Open) for kind in boundaries),
    }
    for words in (words for words, used in planar_only.items() if used and form != OUT_OF_PLANE):
        raise InputError(
            f"{words} is for a planar device with out-of-plane currents, and this one is "
            f"{'3D' if form.gdim == 3 else form.name}."
        )
    if form.on_edges and any(isinstance(kind, Periodic) for kind in boundaries):
        raise InputError(
            "Periodic sides are for out-of-plane currents, in a planar or an axisymmetric device."
        )


def check_extensions(terms: object, outputs: object) -> None:
    if not (isinstance(terms, Sequence) and all(map(callable, terms))):
        raise InputError("terms must be a list of functions that return forms.")
    if not (isinstance(outputs, Mapping) and all(map(callable, outputs.values()))):
        raise InputError("outputs must be a dict of functions that return functionals.")
    for name in outputs:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"Name the output {name!r} with letters, digits and underscores.")


def refuse_net_turns(device: Specification) -> None:
    """In a periodic sector. Each coil goes and comes back there, if the symmetry is right."""
    for name, winding in device.circuit.items():
        turns = signed_turns(winding, device.sources).values()
        if abs(sum(turns)) > BALANCED * sum(map(abs, turns)):
            raise InputError(f"Winding '{name}': {NO_RETURN}")


def check_copies(copies: float, sectors: int) -> None:
    """Of a machine, which knows its own."""
    if copies not in (1, sectors):
        meshed = f"one of {sectors} sectors" if sectors > 1 else "the whole machine"
        raise InputError(f"copies = {float(copies):g}, but the mesh is {meshed}. Leave copies out.")
    if is_given(copies) and copies != sectors:
        message = (
            f"copies = 1 has no effect, since a machine's results are those of all its {sectors} "
            "sectors. Leave copies out."
        )
        warnings.warn(message, ModelWarning, stacklevel=5)


def check_region(form: Formulation, region: Region, bounds: Array, positions: Array) -> None:
    """Refuse one that does not fit its place, from its bounding box and some points in it."""
    extent = np.ptp(bounds, axis=0)
    if form.revolved and bounds[0, 0] < -ON_AXIS * extent.max():
        raise InputError(
            f"It reaches x = {bounds[0, 0]:.6g} m, but x is the radius of an axisymmetric "
            "device. Mesh the half with x ≥ 0, with the axis along y."
        )
    if region.magnetization is not None:
        beyond = np.delete(region.magnetized(positions), form.flux_axes, axis=1)
        if beyond.any():
            along = " and ".join("xyz"[axis] for axis in form.flux_axes)
            raise InputError(f"In this formulation its magnetization must lie along {along}.")
    if region.segments and form != OUT_OF_PLANE:
        raise InputError("segments is for a planar device with out-of-plane currents.")
    if region.solid and form.on_edges:
        raise InputError(
            "solid = true is for out-of-plane currents, in a planar or an axisymmetric device."
        )
    if isinstance(cell := region.content, Material):
        check_law(cell.law, form.dim, positions)
        return
    cell.checked_model(form, positions)
    if (np.sort(cell.period)[-len(extent) :] > 1.001 * np.sort(extent)).all():
        sizes = [" × ".join(f"{x:.3g}" for x in box) for box in (cell.period, extent)]
        raise InputError(
            f"The cell ({sizes[0]} m) is larger than the region ({sizes[1]} m). Check the unit "
            "of both meshes."
        )
    if cell.period.max() < 1e-9:
        raise InputError(
            f"The cell is only {cell.period.max():.3g} m long. Check the unit of its mesh."
        )
