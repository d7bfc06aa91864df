"""Waveforms, windings and boundaries in a case file."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import finite_array
from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.device.boundaries import (
    Antiperiodic,
    Boundary,
    FluxParallel,
    Open,
    Periodic,
    TangentialH,
)
from dolfinx_hmm.device.sources import (
    BetweenFaces,
    Circular,
    ClosedLoop,
    Coil,
    Racetrack,
    Source,
    Turns,
    VoltageCoil,
    WindingPath,
)
from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.readers.python_file import load_names
from dolfinx_hmm.readers.waveform import read_waveform
from dolfinx_hmm.supplies.waveforms import (
    PWM,
    Constant,
    Harmonics,
    Offset,
    Sine,
    Square,
    Triangle,
    Waveform,
)

SOURCE_KEYS = (
    "current_density",
    "current",
    "voltage",
    "resistance",
    "turns",
    "direction",
    "waveform",
    "coil",
    "fill_factor",
)
BOUNDARY_KEYS = ("type", "h", "waveform", "partner", "at")

_PLAIN: dict[str, Callable[[], Boundary]] = {"flux_parallel": FluxParallel, "open": Open}
_SIDES = {"periodic": Periodic, "antiperiodic": Antiperiodic}
_WAVEFORMS: dict[str, Callable[..., Waveform]] = {
    "sine": Sine,
    "triangle": Triangle,
    "square": Square,
    "pulse": partial(Square, low=0.0),
    "harmonics": Harmonics,
    "pwm": PWM,
    "constant": lambda: Constant(),  # Its size is its owner's.
}


def read_function(table: Section, also: str) -> Any:
    """The user's own, from the keys file and function."""
    table.allow([*also.split(), "file", "function"])
    return load_names(table.path("file"), table.text("function"))[0]


def read_owners_waveform(owner: Section) -> Waveform:
    table = owner.table("waveform")
    common = "shape offset"
    waveform: Waveform
    with table.blame():
        shape = choice("shape", table.get("shape"), [*_WAVEFORMS, "table", "python"])
        if shape == "table":
            waveform = table.build(read_waveform, common, file=table.path("file"))
        elif shape == "python":
            waveform = read_function(table, common)
        else:
            waveform = table.build(_WAVEFORMS[shape], common)
        return Offset(waveform, table.get("offset")) if "offset" in table else waveform


def read_path(table: Section, scale: float) -> Racetrack:
    """The way of a coil's turns or a core's tape. Its lengths are in the mesh's unit."""
    with table.blame():
        circular = choice("shape", table.get("shape"), ("circular", "racetrack")) == "circular"
        table.allow(["shape", "center", "axis", *([] if circular else ["straight"])])
        center = scale * finite_array("center", table.get("center", [0, 0, 0]))
        axis = table.get("axis", [0, 0, 1])
        if circular:
            return Circular(center, axis)
        return Racetrack(center, scale * finite_array("straight", table.get("straight")), axis)


def _winding_path(table: Section, scale: float, faces: dict[str, int]) -> WindingPath:
    with table.blame():
        shape = choice("shape", table.get("shape"), ("circular", "racetrack", "loop", "between"))
        if shape == "loop":
            table.allow(["shape", "point", "direction"])
            return ClosedLoop(
                scale * finite_array("point", table.get("point")), table.get("direction")
            )
        if shape == "between":
            table.allow(["shape", "faces"])
            if not isinstance(given := table.get("faces"), list) or len(given) != 2:
                raise InputError("faces must be two groups: where the current enters and leaves.")
            return BetweenFaces(
                *(f if type(f) is int else named(table, "face", f, faces) for f in given)
            )
    return read_path(table, scale)


def read_source(
    table: Section, scale: float, faces: dict[str, int] | None = None, turns: float | None = None
) -> Source | None:
    """`turns` is the default of the circuit's winding that lists the region, if one does."""
    if turns is None and not any(key in table for key in SOURCE_KEYS):
        return None
    drives = [key for key in ("current_density", "current", "voltage") if key in table]
    if turns is not None and (drives or "waveform" in table):
        raise table.error(
            f"It is in a winding of the circuit, so it has no {[*drives, 'waveform'][0]}."
        )
    if turns is None and len(drives) != 1:
        raise table.error(
            "A source needs either current_density, or current and turns, or voltage and turns; or "
            "else a winding of the [circuit] that lists it."
        )
    if drives == ["voltage"] and "turns" not in table:
        raise table.error("A winding on a voltage needs its turns.")
    count = table.get("turns", turns or 1)
    options: Json = {"fill_factor": table.get("fill_factor", 1.0)}
    if "coil" in table:
        options["path"] = _winding_path(table.table("coil"), scale, faces or {})
    with table.blame():
        if drives == ["current_density"]:
            for key in ("direction", "resistance"):
                if key in table:
                    raise table.error(
                        f"{key} goes with current or voltage, not with current_density."
                    )
            return Source(
                table.get("current_density"), read_owners_waveform(table), turns=count, **options
            )
        options |= {"direction": table.get("direction", 1.0)}
        options |= {"resistance": table.get("resistance")} if "resistance" in table else {}
        if not drives:
            return Turns(count, **options)
        kind = Coil if drives == ["current"] else VoltageCoil
        return kind(count, table.get(drives[0]), read_owners_waveform(table), **options)


def read_boundary(table: Section, known: dict[str, int]) -> Boundary:
    """`known` are the mesh's boundaries."""
    with table.blame():
        kind = choice("type", table.get("type"), ("tangential_h", *_PLAIN, *_SIDES))
        if kind in _PLAIN:
            return table.build(_PLAIN[kind], "type at")
        if kind in _SIDES:
            table.allow(["type", "partner", "at"])
            return _SIDES[kind](named(table, "boundary", table.get("partner"), known))
        table.allow(["type", "h", "waveform", "at"])
        return TangentialH(table.get("h"), read_owners_waveform(table))
