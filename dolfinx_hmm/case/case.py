"""Case files."""

import dataclasses
import tomllib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Indices
from dolfinx_hmm.case.cells import read_cell, warn_of_unstated_dim
from dolfinx_hmm.case.circuit import read_circuit
from dolfinx_hmm.case.drawing import drawing_options
from dolfinx_hmm.case.materials import read_materials, read_materials_and_fits
from dolfinx_hmm.case.names import group_numbers, known_groups, named
from dolfinx_hmm.case.regions import REGION_KEYS, read_region
from dolfinx_hmm.case.section import Section, parameters_of
from dolfinx_hmm.case.sources import BOUNDARY_KEYS, read_boundary, read_source
from dolfinx_hmm.case.unused import warn_of_unused_tables
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation.strategy import WaveformRelaxation
from dolfinx_hmm.coupling.strategy import Strategy
from dolfinx_hmm.defaults import is_given
from dolfinx_hmm.device.boundaries import Boundary
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.problem import FIRST_DEGREE, ONE_COPY, Problem
from dolfinx_hmm.device.variables import FormMaker
from dolfinx_hmm.errors import InputError, choice, count, noting_warnings, positive, suggestion
from dolfinx_hmm.fem.history import SCHEMES
from dolfinx_hmm.fem.meshes import MeshData, values_everywhere
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.march.simulation import MAX_STEPS, DefaultScheme
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.parallel import collectively, on_root
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.readers.meshes import UNITS, read_arrays, read_spread
from dolfinx_hmm.readers.python_file import load_names
from dolfinx_hmm.readers.text import read_text
from dolfinx_hmm.supplies.periods import given_period

FORMAT_VERSION = 1
_TABLES = "format_version mesh time materials cells regions boundaries circuit motion"
_TABLES += " coupling solver output terms outputs map"
_MESH_KEYS = "file facet_file unit formulation degree quadrature_degree depth copies size_factor"
_MESH_KEYS += " time_limit array refine"
_STRATEGIES: dict[str, type] = {"monolithic": Monolithic, "waveform_relaxation": WaveformRelaxation}
_AXES = {
    "xz": "in the x-z plane. The case's x, y and z are the file's x, z and -y",
    "yz": "in the y-z plane. The case's x, y and z are the file's y, z and x",
}


@dataclasses.dataclass(frozen=True)
class Case:
    """A case file as the arguments of `solve`.

    Attributes:
        resolved: Its content, with the defaults.
        notes: How its meshes were understood, where that is not plain.
        steady: How its steady state is sought, if `end` is the period of one.
        refine: Whether a run may refine its mesh.
        before: How the steady state is sought from which it starts, if it does.
    """

    problem: Problem
    strategy: Strategy
    end: float
    steps: int | None
    scheme: str
    options: SolverOptions
    store: Store
    resolved: Json
    notes: tuple[str, ...] = ()
    steady: SteadyState | None = None
    refine: bool = False
    before: SteadyState | None = None


def _override(data: Json, assignment: str) -> None:
    key, equals, text = assignment.partition("=")
    try:
        nested, path = tomllib.loads(f"{key} = 0"), []
    except tomllib.TOMLDecodeError:
        equals = ""
    if not equals or not nested:
        raise InputError(f"--set {assignment}: write KEY=VALUE, such as time.steps=100.")
    while isinstance(nested, dict):
        name, nested = nested.popitem()
        path.append(name)
    for name in path[:-1]:
        if not isinstance(data := data.setdefault(name, {}), dict):
            raise InputError(f"--set {assignment}: '{name}' is not a table.")
    try:
        data[path[-1]] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        data[path[-1]] = text.strip()
    except RecursionError:
        raise InputError(f"--set {key}: its value is nested too deeply.") from None


def open_case(path: Path, overrides: Sequence[str], comm: MPI.Comm) -> Section:
    """A case file's top table, after `--set`. Collective."""
    try:
        data = tomllib.loads(on_root(comm, lambda: read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    for assignment in overrides:
        _override(data, assignment)
    case = Section(data, path)
    with case.blame():
        if count("format_version", case.get("format_version", 1)) > FORMAT_VERSION:
            raise InputError("Its format_version is newer than this program. Upgrade dolfinx-hmm.")
    case.allow(_TABLES.split())
    return case


def _options(table: Section, kind: Any, also: str = "") -> Any:
    """A dataclass from a table with the same keys."""
    options = table.build(kind, also)
    values = dataclasses.asdict(options)
    table.data |= {k: v for k, v in values.items() if v is not None and is_given(v)}
    return options


def _strategy(table: Section, as_written: Json) -> Strategy:
    with table.blame():
        method = choice("method", table.get("method", "monolithic"), _STRATEGIES)
    # The other method's keys may stay, so that --set coupling.method=... is all it takes.
    written = as_written.get("coupling")
    is_switched = isinstance(written, dict) and written.get("method", "monolithic") != method
    own = parameters_of(_STRATEGIES[method])
    keys = ["method"]
    for other, kind in _STRATEGIES.items():
        keys += parameters_of(kind)
        given = table.given(parameters_of(kind))
        with table.blame():
            kind(**given)
        for key, value in given.items():
            is_ignored = key not in own and value != getattr(kind, key)
            changes_steps = key == "substeps"
            if is_ignored and (changes_steps or not is_switched):
                table.warn(f'This method ignores {key}. Set method = "{other}", or remove it.')
    strategy: Strategy = _options(table, _STRATEGIES[method], " ".join(keys))
    return strategy


def _boundaries(case: Section, tags: dict[str, int], known: dict[str, int]) -> dict[int, Boundary]:
    """Equal tables give one object, which shows that they agree even if they load a file."""
    tables = case.tables("boundaries")
    read = {name: read_boundary(table, known) for name, table in tables.items()}
    return {
        tags[name]: next(read[first] for first in tables if tables[first].data == table.data)
        for name, table in tables.items()
    }


def _motion(case: Section, mesh: MeshData, groups: Indices) -> Motion | None:
    if "motion" not in case:
        return None
    table, gap = case.table("motion"), None
    regions = known_groups(mesh.regions, groups)
    # The lines along an empty band may be named too. The band is found without them.
    if "gap" in table and (
        str(name := table.get("gap")) in regions or str(name) not in mesh.boundaries
    ):
        gap = named(table, "region", name, regions)
    return table.build(Motion, gap=gap)


def _functions(case: Section, key: str) -> dict[str, FormMaker]:
    """Of the tables [terms.NAME] or [outputs.NAME]."""
    found: dict[str, FormMaker] = {}
    for name, table in case.tables(key).items() if key in case else ():
        table.allow(["file", "function", "parameters"])
        table.get("function", name)
        with table.blame():
            (function,) = load_names(table.path("file"), table.text("function"))
        if not callable(function):
            raise table.error(f"'{table.text('function')}' must be a function.")
        found[name] = partial(function, **table.table("parameters", required=False).data)
    return found


def _problem(case: Section, comm: MPI.Comm, notes: list[str]) -> Problem:
    table = case.table("mesh")
    table.allow(_MESH_KEYS.split())
    # Before the mesh, since a large one takes long to read.
    for key, allowed in (("regions", REGION_KEYS), ("boundaries", BOUNDARY_KEYS)):
        for group in case.tables(key).values() if key in case else ():
            group.allow(allowed)
    with table.blame():
        options = drawing_options(case, comm, notes)
        path, unit = table.path("file"), table.get("unit", "m")
        facet_file = table.path("facet_file") if "facet_file" in table else None
        options |= table.given(["size_factor", "time_limit", "array"])
        mesh, plane = read_spread(comm, path, unit, facet_file, **options)
    gdim, groups = mesh.mesh.geometry.dim, values_everywhere(comm, mesh.tags.values)
    sides = values_everywhere(comm, mesh.facet_tags.values if mesh.facet_tags else groups[:0])
    materials = read_materials(case, gdim, comm)
    without_dim = {name: cell for name, cell in case.tables("cells").items() if "dim" not in cell}
    cells = {n: read_cell(t, materials, gdim, comm) for n, t in case.tables("cells").items()}
    planes = {"Mesh": plane} | {f"Cell '{name}'": cell.arrays.plane for name, cell in cells.items()}
    notes += [f"{name}: {_AXES[plane]}" for name, plane in planes.items() if plane in _AXES]
    tags = group_numbers(case.table("regions"), mesh.regions, groups, "region")
    listed = case.table("boundaries", required=False)
    facets = group_numbers(listed, mesh.boundaries, sides, "boundary")
    regions, sources = {}, {}
    with collectively(comm):
        circuit, turns = read_circuit(case, tags)
        for name, region in case.tables("regions").items():
            regions[tags[name]] = read_region(region, materials, cells, UNITS[unit])
            if source := read_source(region, UNITS[unit], mesh.boundaries, turns.get(name)):
                sources[tags[name]] = source
        boundaries = _boundaries(case, facets, known_groups(mesh.boundaries, sides))
        motion = _motion(case, mesh, groups)
        terms, outputs = (_functions(case, key) for key in ("terms", "outputs"))
    with case.blame():
        problem = Problem(
            mesh.mesh,
            mesh.tags,
            mesh.facet_tags,
            regions=regions,
            sources=sources,
            boundaries=boundaries,
            circuit=circuit,
            motion=motion,
            terms=list(terms.values()),
            outputs=outputs,
            formulation=table.get("formulation", None),
            degree=table.data.get("degree", FIRST_DEGREE),
            quadrature_degree=table.get("quadrature_degree", None),
            depth=table.get("depth", None),
            copies=table.data.get("copies", ONE_COPY),
            names=mesh.regions,
            boundary_names=mesh.boundaries,
        )
    for name, cell_table in without_dim.items():
        warn_of_unstated_dim(cell_table, cells[name], problem)
    table.get("formulation", problem.formulation.name)
    table.get("degree", int(problem.degree))
    table.get("copies", round(problem.copies))
    return problem


def read_case(
    path: str | Path, overrides: Sequence[str] = (), comm: MPI.Comm = MPI.COMM_WORLD
) -> Case:
    """Read and validate a case file. `overrides` are like "time.steps=100". Collective."""
    with noting_warnings() as remarks:
        case = open_case(Path(path), overrides, comm)
        found = _case(case, open_case(Path(path), (), comm).data, comm)
    found.problem.remarks = comm.bcast(list(dict.fromkeys(remarks)))
    return found


def _case(case: Section, as_written: Json, comm: MPI.Comm) -> Case:
    """`as_written` is the file's content before `--set`."""
    time = case.table("time")
    time.allow(["end", "period", "start", "steps", "scheme", *parameters_of(SteadyState)])
    before = None
    if "start" in time:
        with time.blame():
            choice("start", time.get("start"), ["steady"])
        if "period" in time:
            raise time.error("start is for a run to an end, and excludes period.")
        before = _options(time, SteadyState, "start end steps scheme")
    elif "end" in time and (others := list(time.given(["period", *parameters_of(SteadyState)]))):
        raise time.error(f"{others[0]} is for a steady state, and excludes end.")
    steady = _options(time, SteadyState, "period steps scheme") if "period" in time else None
    with time.blame():
        end = time.get(key := "period" if steady else "end")
        if not (steady and end == "auto"):
            end = positive(key, end)
        steps = count("steps", time.get("steps"), 1, MAX_STEPS) if "steps" in time else None
        scheme = time.data.get("scheme", DefaultScheme.of(steps, steady=bool(steady)))
        choice("scheme", time.get("scheme", str(scheme)), SCHEMES)
    strategy = _strategy(case.table("coupling", required=False), as_written)
    options = _options(case.table("solver", required=False), SolverOptions)
    store = _options(case.table("output", required=False), Store)
    with case.table("output").blame():
        store.chosen_steps((steps or MAX_STEPS) if store.steps else 1, 1)
    notes: list[str] = []
    problem = _problem(case, comm, notes)
    warn_of_unused_tables(case, as_written)
    if store.cells not in ("centre", "none") and not problem.cells:
        case.table("output").warn("cells has no effect, since no region has a cell. Remove it.")
    with time.blame():
        end = given_period(problem.period, end) if steady else end
    if not isinstance(refine := case.table("mesh").get("refine", steps is None), bool):
        raise case.table("mesh").error(f"refine must be true or false, not {refine!r}.")
    return Case(
        problem,
        strategy,
        end,
        steps,
        scheme,
        options,
        store,
        case.data,
        tuple(notes),
        steady,
        refine,
        before,
    )


def read_case_cell(
    path: Path, overrides: Sequence[str], name: str | None
) -> tuple[Cell, str | None, Json]:
    """One cell of a case, its formulation and the resolved case, on this rank.

    The case needs only its materials and cells. A built-in shape has the dimension of the case's
    mesh, or else 2, unless it sets `dim`.
    """
    case = open_case(path, overrides, MPI.COMM_SELF)
    tables, mesh = case.tables("cells"), case.table("mesh", required=False)
    if name is None and len(tables) != 1:
        raise case.error(f"Choose a cell with --cell. {suggestion('', tables)}")
    table = named(case, "cell", name or next(iter(tables)), tables)
    gdim = _cell_dimension(case)
    cell = read_cell(table, read_materials(case, gdim), gdim, MPI.COMM_SELF)
    return cell, mesh.get("formulation", None), case.data


def _cell_dimension(case: Section) -> int:
    """That of a built-in shape with no `dim`. The mesh is read only if there is such a shape."""
    mesh = case.table("mesh", required=False)
    is_planar = "file" not in mesh or mesh.path("file").suffix.lower() == ".dxf"
    if is_planar or all("shape" not in t or "dim" in t for t in case.tables("cells").values()):
        return 2
    with mesh.blame():
        return read_arrays(mesh.path("file"), **mesh.given(["time_limit", "array"])).gdim


def read_case_fits(path: Path, overrides: Sequence[str]) -> dict[str, SteelFit]:
    """The fits of a case's materials, on this rank. The case needs only its materials."""
    case = open_case(path, overrides, MPI.COMM_SELF)
    if not (fits := read_materials_and_fits(case, _cell_dimension(case), MPI.COMM_SELF)[1]):
        raise case.error("No material is a steel, a ferrite or a powder with data to fit.")
    return fits
