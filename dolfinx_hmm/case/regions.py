"""The tables [regions.GROUP] of a case file."""

from numpy.typing import ArrayLike

from dolfinx_hmm.case.names import named
from dolfinx_hmm.case.section import Section
from dolfinx_hmm.case.sources import SOURCE_KEYS, read_function, read_path
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.orientation import OrientationField, rotation
from dolfinx_hmm.device.regions import Region, Wire
from dolfinx_hmm.errors import choice, positive
from dolfinx_hmm.materials.material import Material
from dolfinx_hmm.readers.meshes import UNITS

_OPTIONS = ("macro_currents", "net_current", "magnetization", "solid", "segments")
REGION_KEYS = ("material", "cell", "at", "orientation", "wire", *_OPTIONS, *SOURCE_KEYS)


def _orientation(region: Section, scale: float) -> ArrayLike | OrientationField | None:
    if not isinstance(given := region.get("orientation", None), dict):
        return given
    table = region.table("orientation")
    if "shape" not in table:
        return table.build(lambda angle, axis=(0, 0, 1): rotation(angle, axis))
    with table.blame():
        if choice("shape", table.get("shape"), ("circular", "racetrack", "python")) != "python":
            return read_path(table, scale)
        return read_function(table, "shape")


def _wire(region: Section) -> Wire | None:
    if "wire" not in region:
        return None
    with (table := region.table("wire")).blame():
        unit = UNITS[choice("unit", table.get("unit", "m"), UNITS)]
        table.allow(["diameter", "strands", "unit"])
        return table.build(
            Wire, "unit", diameter=unit * positive("diameter", table.get("diameter"))
        )


def read_region(
    table: Section, materials: dict[str, Material], cells: dict[str, Cell], scale: float
) -> Region:
    """`scale` is the mesh's unit in metres."""
    if ("material" in table) == ("cell" in table):
        raise table.error("A region needs either a material or a cell.")
    kind, known = ("cell", cells) if "cell" in table else ("material", materials)
    with table.blame():
        return Region(
            named(table, kind, table.get(kind), known),  # type: ignore[arg-type]
            orientation=_orientation(table, scale),
            wire=_wire(table),
            **table.given(_OPTIONS),
        )
