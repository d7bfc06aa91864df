"""The commands and their arguments."""

import argparse
from pathlib import Path

from dolfinx_hmm import __version__
from dolfinx_hmm.cli.console import as_typed

type Commands = argparse._SubParsersAction[argparse.ArgumentParser]

VIEWS = (
    "device",
    "cell",
    "two_scale",
    "rebuilt",
    "line",
    "animation",
    "curves",
    "loops",
    "convergence",
)


def _name_or_number(word: str) -> str | int:
    return int(word) if word.isdecimal() else word


def _with_case(commands: Commands, name: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary)
    command.add_argument("case", type=Path, help="the case file")
    command.add_argument(
        "--set",
        action="extend",
        type=as_typed,
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="override keys of the case, such as coupling.method=monolithic",
    )
    return command


def _with_runs(commands: Commands, name: str, summary: str) -> argparse.ArgumentParser:
    command = _with_case(commands, name, summary)
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    start = command.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="continue from what DIR holds")
    start.add_argument("--overwrite", action="store_true", help="replace DIR's results")
    command.add_argument("--quiet", action="store_true", help="show no progress bar")
    return command


def _add_plot(commands: Commands) -> None:
    summary = "draw a saved result; with no --view, the usual pictures and report.html"
    plot = commands.add_parser("plot", help=summary, description=summary)
    plot.add_argument("folder", type=Path, metavar="DIR")
    plot.add_argument("--view", choices=VIEWS)
    plot.add_argument(
        "--field", choices=("b", "h", "j", "loss_density", "mean_loss_density", "heat_density")
    )
    plot.add_argument("--time", type=float, help="in seconds; by default where the field peaks")
    plot.add_argument("--normal", choices=("x", "y", "z"), help="in 3D, of the slice")
    plot.add_argument("--zoom", type=float, help="magnify the device's magnetic parts")
    for name, meaning in {
        "point": "whose nearest stored cell is shown, or through which a 3D slice goes",
        "start": "of the line, or a corner of the rebuilt box",
        "end": "of the line, or the opposite corner",
        "origin": "on which a corner of a cell lies",
    }.items():
        plot.add_argument(f"--{name}", type=float, nargs="+", metavar="X", help=f"(m) {meaning}")
    where = plot.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, help="the PNG or GIF file")
    where.add_argument("--show", action="store_true", help="open a window instead")


def _add_cell(commands: Commands) -> None:
    cell = _with_case(commands, "cell", "drive one cell alone: loops, losses, effective properties")
    cell.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    cell.add_argument("--overwrite", action="store_true", help="replace DIR's results")
    cell.add_argument(
        "--cell", type=as_typed, metavar="NAME", help="which one, if the case has several"
    )
    cell.add_argument("--amplitude", type=float, nargs="+", default=[1.0], metavar="T")
    cell.add_argument("--frequency", type=float, nargs="+", required=True, metavar="HZ")
    cell.add_argument(
        "--direction",
        type=float,
        nargs="+",
        metavar="X",
        help="of b; by default x, or z with in-plane currents",
    )
    drive = cell.add_mutually_exclusive_group()
    drive.add_argument("--rotating", action="store_true", help="b turns on a circle")
    drive.add_argument(
        "--waveform",
        type=Path,
        metavar="FILE",
        help="one period of b(t), in place of a sine; scaled to each amplitude and frequency",
    )
    for name in ("sheet", "table"):
        cell.add_argument(f"--{name}", type=_name_or_number, help="of that file, if it has several")
    cell.add_argument("--steps", type=int, default=200, help="in each period (200)")
    cell.add_argument("--max-periods", type=int, default=20, help="to wait for a steady loop (20)")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="dolfinx-hmm",
        description="Multiscale eddy-current problems: a periodic cell at each Gauss point.",
        epilog="Exit status: 0 done, 1 cannot write, 2 bad input, 3 not converged or settled.",
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True)

    run = _with_runs(commands, "run", "solve a case")
    run.add_argument(
        "--checkpoint-interval", type=float, metavar="SECONDS", help="the least between two"
    )
    run.add_argument("--plot", action="store_true", help="draw pictures, and write report.html")
    sweep = _with_runs(commands, "sweep", "solve a case for lists of values: one table, one plot")
    sweep.add_argument(
        "--over",
        action="append",
        type=as_typed,
        nargs="+",
        required=True,
        metavar="KEY=VALUE,VALUE",
        help="keys that change together; several --over are combined in every way",
    )
    _with_runs(commands, "map", "a synchronous machine's efficiency at each speed and torque")
    _with_runs(commands, "verify", "say how far the results move with finer steps, cells and mesh")

    example = commands.add_parser("example", help="write a ready case and its meshes")
    example.add_argument(
        "name",
        help="transformer, motor, motor-dxf, pwm-motor, induction-motor, pwm-choke, ferrite-choke, "
        "flyback, rectifier, ei-core, ring-core, pot-core, inductor, composite-core, own-law, smc, "
        "smc-resolved",
    )
    example.add_argument("folder", type=Path, metavar="DIR")
    example.add_argument("--overwrite", action="store_true")

    _with_case(commands, "check", "validate a case; print its sizes, memory and weak points")
    fit = _with_case(commands, "fit", "fit the case's steels, ferrites and powders to their data")
    fit.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results")
    fit.add_argument("--overwrite", action="store_true", help="replace DIR's results")
    _add_cell(commands)
    _add_plot(commands)
    return top
