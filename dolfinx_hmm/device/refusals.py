"""What a device cannot be."""

from collections.abc import Collection, Mapping

from dolfinx_hmm.device.boundaries import Boundary, Open, Periodic
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.formulation import OUT_OF_PLANE, Formulation
from dolfinx_hmm.supplies.elements import Winding

NO_RETURN = (
    "The currents in this periodic sector do not add up to zero, so the whole device would have no "
    "way back for them. With an odd number of poles in the sector, its sides are antiperiodic."
)

BALANCED = 1e-6
"""The share of a winding's turns that rounding may leave of their signed sum."""


def refuse_in_formulation(
    form: Formulation, motion: object, boundaries: Collection[Boundary], cages: Mapping[str, Cage]
) -> None:
    if not isinstance(motion, Motion | None):
        raise InputError(f"motion must be a Motion, not {motion!r}.")
    planar_only = {
        "Motion": motion is not None,
        "A cage": bool(cages),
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


def refuse_net_turns(circuit: Mapping[str, object], sources: Mapping[int, Source]) -> None:
    """In a periodic sector. Each coil goes and comes back there, if the symmetry is right."""
    for name, winding in circuit.items():
        if isinstance(winding, Winding):
            turns = [
                sign * sources[tag].turns * (-1 if sources[tag].reversed else 1)
                for tag, sign in winding.regions.items()
                if tag in sources
            ]
            if abs(sum(turns)) > BALANCED * sum(map(abs, turns)):
                raise InputError(f"Winding '{name}': {NO_RETURN}")
