"""The keys with which a case names the parts of a drawing."""

from mpi4py import MPI

from dolfinx_hmm.case.section import Section
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.dxf import Dxf


def drawing_options(case: Section, comm: MPI.Comm, notes: list[str]) -> dict:
    """For `read_spread`. What a drawing implies is written into the case. Collective."""
    mesh, regions, sides = case.table("mesh"), case.tables("regions"), case.tables("boundaries")
    if mesh.path("file").suffix.lower() != ".dxf":
        for table in (table for table in [*regions.values(), *sides.values()] if "at" in table):
            raise table.error("at goes with a DXF drawing only. Remove it.")
        return {}
    file = on_root(comm, lambda: Dxf(mesh.path("file")))
    mesh.data["unit"] = file.unit(mesh.get("unit", None))
    notes.append(file.note)
    for name, side in sides.items():  # A partner needs only its points.
        if (other := sides.get(str(side.get("partner", None)))) and "type" not in other:
            other.data |= side.given(["type"]) | {"partner": name}
    options: dict = {"regions": {name: table.get("at") for name, table in regions.items()}}
    options["boundaries"] = {name: table.get("at") for name, table in sides.items()}
    if "motion" in case:
        listed = (table.data.get("regions") for table in case.tables("circuit").values())
        wound = {str(n).lstrip("-") for of in listed if isinstance(of, list | dict) for n in of}
        air = [n for n, t in regions.items() if t.data == {"material": "air", "at": t.get("at")}]
        options["gap_in"] = [] if "gap" in case.table("motion") else sorted({*air} - wound)
    return options
