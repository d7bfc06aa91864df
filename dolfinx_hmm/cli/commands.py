"""What each command does."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial
from pathlib import Path

from mpi4py import MPI

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.case.case import open_case, read_case, read_case_cell, read_case_fits
from dolfinx_hmm.case.run import run_case, set_up
from dolfinx_hmm.checks.model import model_warnings
from dolfinx_hmm.cli.findings import findings, how_solved
from dolfinx_hmm.device.description import describe_cells, describe_extent
from dolfinx_hmm.environment import restore_signals
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.examples.catalog import write_example
from dolfinx_hmm.maps.goal import MapGoal
from dolfinx_hmm.meso.characterize import characterize
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.readers.tables.report import understood
from dolfinx_hmm.readers.text import warn
from dolfinx_hmm.readers.waveform import read_waveform
from dolfinx_hmm.results.characteristic import FILES, write_characteristic
from dolfinx_hmm.results.fit import describe_fit, fit_files, is_fit_file, write_fit
from dolfinx_hmm.results.lock import sole_use
from dolfinx_hmm.results.maps import map_errors, map_results
from dolfinx_hmm.run.description import describe
from dolfinx_hmm.run.estimate import time_estimate
from dolfinx_hmm.run.machines import machine_lines
from dolfinx_hmm.run.result import Result
from dolfinx_hmm.studies.mapping.result import FLUX_MAP, POINTS, REPORT
from dolfinx_hmm.studies.mapping.study import efficiency_map
from dolfinx_hmm.studies.runs import Study
from dolfinx_hmm.studies.sweep import run_sweep
from dolfinx_hmm.studies.verify import run_refinements


def _say(comm: MPI.Comm, *lines: object) -> None:
    restore_signals()  # Else a closed pipe would end the process.
    if comm.rank == 0:
        print(*lines, sep="\n", flush=True)


def _usual_pictures(folder: Path, comm: MPI.Comm) -> None:
    report = on_root(comm, lambda: Result.load(folder).report())
    pictures = sorted(p for p in (folder / "pictures").iterdir() if p.suffix in (".png", ".gif"))
    _say(comm, "Pictures:", *(f"  {file}" for file in pictures), f"Report: {report}")


def _progress(arguments: Namespace) -> bool | None:
    """A bar is for a terminal, and not for a log file."""
    return False if arguments.quiet else None


def run(arguments: Namespace, comm: MPI.Comm) -> None:
    case = read_case(arguments.case, arguments.set, comm)
    _say(
        comm,
        *describe_cells(case.problem),
        *machine_lines(case.problem),
        f"Quantities: for {describe_extent(case.problem)}",
    )
    result = run_case(
        case,
        out=arguments.out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        checkpoint_interval=arguments.checkpoint_interval,
        progress=_progress(arguments),
    )
    _say(
        comm,
        *findings(result.summary),
        *how_solved(result.summary),
        f"Results: {arguments.out / 'quantities.csv'}, {arguments.out / 'summary.json'}",
    )
    if arguments.plot:
        _usual_pictures(arguments.out, comm)


def _study(arguments: Namespace, comm: MPI.Comm) -> Study:
    where = arguments.out, arguments.resume, arguments.overwrite
    return Study(
        arguments.case, arguments.set, *where, _progress(arguments), comm, partial(_say, comm)
    )


def sweep(arguments: Namespace, comm: MPI.Comm) -> None:
    with sole_use(arguments.out, comm):
        run_sweep(_study(arguments, comm), arguments.over)


def map(arguments: Namespace, comm: MPI.Comm) -> None:
    goal = open_case(arguments.case, arguments.set, comm).table("map").build(MapGoal)
    case = read_case(arguments.case, arguments.set, comm)
    _say(comm, *describe_cells(case.problem), *machine_lines(case.problem))
    summary = efficiency_map(
        case.problem,
        case.strategy,
        **asdict(goal),
        options=case.options,
        steady=case.steady,
        refine=case.refine,
        out=arguments.out,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        progress=_progress(arguments),
        case=case.resolved,
    ).summary
    _say(
        comm,
        f"A map of {summary['points']} points, in {summary['seconds']:.1f} s:",
        *(f"  {name}: {words}" for name, words in map_results(summary)),
        map_errors(summary),
        f"Results: {', '.join(str(arguments.out / name) for name in (POINTS, FLUX_MAP, REPORT))}",
    )


def verify(arguments: Namespace, comm: MPI.Comm) -> None:
    with sole_use(arguments.out, comm):
        run_refinements(_study(arguments, comm))


def example(arguments: Namespace, comm: MPI.Comm) -> None:
    name, folder = arguments.name, arguments.folder
    case = on_root(comm, lambda: write_example(name, folder, overwrite=arguments.overwrite))
    _say(comm, f"Wrote {case}")


def check(arguments: Namespace, comm: MPI.Comm) -> None:
    mesh = open_case(arguments.case, arguments.set, comm).table("mesh")
    if (file := mesh.path("file")).suffix.lower() == ".dxf":  # The case may name no faces yet.
        from dolfinx_hmm.plot.faces import show_faces

        picture = arguments.case.with_name(f"{file.stem}_faces.png")
        _say(comm, f"{picture} shows:", *on_root(comm, lambda: show_faces(file, picture)))
    with understood() as tables:
        case = read_case(arguments.case, arguments.set, comm)
    with set_up(case) as (simulation, cell_errors):
        sizes = describe(simulation, cell_errors)
        _say(comm, *tables, *case.notes, *sizes, *time_estimate(simulation))
        for message in model_warnings(simulation, cell_errors):
            warn(message)
    _say(comm, f"{arguments.case} is valid.")


def _drive_cell(arguments: Namespace) -> None:
    from dolfinx_hmm.plot.loops import loops, losses

    folder, shape = arguments.out, None
    if not arguments.overwrite and any((folder / name).exists() for name in FILES):
        raise InputError(f"{folder} already holds results. Choose another folder, or --overwrite.")
    chosen, formulation, resolved = read_case_cell(arguments.case, arguments.set, arguments.cell)
    restore_signals()
    if arguments.waveform:
        # Only its shape counts, so no unit is in doubt.
        choices = {key: getattr(arguments, key) for key in ("sheet", "table")}
        shape = read_waveform(
            arguments.waveform, periodic=True, time_unit="s", scale=1.0, **choices
        ).normalized()
    keys = ("direction", "rotating", "steps", "max_periods")
    drive: Json = {key: getattr(arguments, key) for key in keys} | {"formulation": formulation}
    found = characterize(chosen, arguments.amplitude, arguments.frequency, shape=shape, **drive)
    write_characteristic(found, folder, drive | {"waveform": arguments.waveform, "case": resolved})
    loops(found, folder / "loops.png")
    losses(found, folder / "losses.png")


def cell(arguments: Namespace, comm: MPI.Comm) -> None:
    with sole_use(arguments.out, comm):
        on_root(comm, lambda: _drive_cell(arguments))
    _say(comm, "Results:", *(f"  {arguments.out / name}" for name in FILES))


def _fit_steels(arguments: Namespace) -> list[str]:
    from dolfinx_hmm.plot.fit import fit_picture

    with understood() as lines:
        fits, folder = read_case_fits(arguments.case, arguments.set), arguments.out
    files = fit_files(list(fits), folder)
    for path in (path for paths in files.values() for path in paths if path.exists()):
        if not is_fit_file(path):
            raise InputError(f"{path} is in the way, and is no fit. Choose another folder.")
        if not arguments.overwrite:
            raise InputError(f"{path} exists. Choose another folder, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, (parameters, points, picture) in files.items():
        write_fit(name, fits[name], parameters, points)
        fit_picture(name, fits[name], picture)
        lines += [*describe_fit(name, fits[name]), *(f"  {path}" for path in files[name])]
    return lines


def fit(arguments: Namespace, comm: MPI.Comm) -> None:
    with sole_use(arguments.out, comm):
        _say(comm, *on_root(comm, lambda: _fit_steels(arguments)))


def plot(arguments: Namespace, comm: MPI.Comm) -> None:
    keys = ("field", "time", "normal", "zoom", "point", "start", "end", "origin")
    options = {key: value for key in keys if (value := getattr(arguments, key)) is not None}
    if not (arguments.view or options or arguments.out or arguments.show):
        _usual_pictures(arguments.folder, comm)
        return
    view = arguments.view or "device"
    stem = f"{view}_{options['field']}" if "field" in options else view
    usual = arguments.folder / "pictures" / f"{stem}.{'gif' if view == 'animation' else 'png'}"
    file = None if arguments.show else arguments.out or usual
    on_root(comm, lambda: Result.load(arguments.folder).plot(view, file, **options))
    if file:
        _say(comm, f"Wrote {file}")
