"""Waveforms, windings and boundaries in a case file."""

from collections.abc import Callable
from functools import partial

from dolfinx_hmm.arrays import finite_array
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.errors import choice
from dolfinx_hmm.macro.sources import Circular, Coil, FluxParallel, Racetrack, Source, TangentialH
from dolfinx_hmm.macro.waveforms import PWM, Harmonics, Sine, Triangle, Waveform
from dolfinx_hmm.readers.python_file import load_names
from dolfinx_hmm.readers.waveform import read_waveform

SOURCE_KEYS = (
    "current_density",
    "current",
    "turns",
    "direction",
    "waveform",
    "coil",
    "fill_factor",
)


def _constant(time: float) -> float:
    return 1.0


def _from_file(table: Section) -> Waveform:
    read = partial(read_waveform, table.path("file"))
    keys = "periodic columns time_unit decimal sheet table interval scale"
    return table.build(read, "", keys, "shape file")


def _from_python(table: Section) -> Waveform:
    table.allow(["shape", "file", "function"])
    waveform: Waveform = load_names(table.path("file"), table.text("function"))[0]
    return waveform


_WAVEFORMS: dict[str, Callable[[Section], Waveform]] = {
    "sine": lambda t: t.build(Sine, "frequency", "phase", "shape"),
    "triangle": lambda t: t.build(Triangle, "frequency", "phase", "shape"),
    "harmonics": lambda t: t.build(Harmonics, "frequency amplitudes", "orders phases", "shape"),
    "pwm": lambda t: t.build(
        PWM, "frequency carrier_frequency", "modulation phase levels", "shape"
    ),
    "table": _from_file,
    "python": _from_python,
    "constant": lambda t: t.build(lambda: _constant, "", also="shape"),
}


def _waveform(owner: Section) -> Waveform:
    table = owner.table("waveform")
    with table.blame():
        return _WAVEFORMS[choice("shape", table.get("shape"), _WAVEFORMS)](table)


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


def read_source(table: Section, scale: float) -> Source | None:
    if not any(key in table for key in SOURCE_KEYS):
        return None
    if ("current" in table) == ("current_density" in table):
        raise table.error("A source needs either current_density, or current and turns.")
    path = read_path(table.table("coil"), scale) if "coil" in table else None
    waveform, turns = _waveform(table), table.get("turns", 1)
    fill_factor = table.get("fill_factor", 1.0)
    with table.blame():
        if "current" in table:
            direction = table.get("direction", 1.0)
            return Coil(
                turns,
                table.get("current"),
                waveform,
                path=path,
                direction=direction,
                fill_factor=fill_factor,
            )
        if "direction" in table:
            raise table.error("direction goes with current. current_density has its own.")
        return Source(
            table.get("current_density"), waveform, path=path, turns=turns, fill_factor=fill_factor
        )


def read_boundary(table: Section) -> FluxParallel | TangentialH:
    table.allow(["type", "h", "waveform"])
    with table.blame():
        if choice("type", table.get("type"), ("flux_parallel", "tangential_h")) == "flux_parallel":
            return table.build(FluxParallel, "", also="type")
        return TangentialH(table.get("h"), _waveform(table))
