"""A case over lists of values."""

import contextlib
import itertools
import json
import math
import re
import sys
import tomllib
import warnings
import zlib
from collections import deque
from collections.abc import Sequence
from functools import partial

from tqdm import tqdm

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import TORQUE
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.data import own_means
from dolfinx_hmm.results.losses import losses_in_words
from dolfinx_hmm.results.windings import winding_columns
from dolfinx_hmm.studies.runs import Files, Study
from dolfinx_hmm.studies.workers import Workers, fitting, side_by_side

TABLE, PICTURE, MAP = "sweep.csv", "sweep.png", "map.png"
FILES = Files((TABLE, PICTURE, MAP), r"run_.*_[0-9a-f]{8}")

MOST_RUNS = 10_000

NEAR = 0.1
"""A steady state begins from an earlier one whose values differ by less than this share. From
further off it would have an inrush."""


def _number_or_word(word: str) -> object:
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(f"value = {word}")["value"]
    return word


def _values(assignment: str) -> tuple[str, list[object]]:
    """From KEY=1,2, KEY=[1, 2] or KEY=word,word."""
    key, equals, text = assignment.partition("=")
    try:
        values = tomllib.loads(f"values = [{text}]")["values"]
        values = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    except RecursionError:
        raise InputError(f"--over {key}: its lists are nested too deeply.") from None
    except tomllib.TOMLDecodeError:
        values = [_number_or_word(word.strip()) for word in text.strip("[]").split(",")]
    if not equals or not values or any(v == "" or isinstance(v, dict) for v in values):
        raise InputError(f"--over {assignment}: write KEY=VALUE,VALUE, such as time.steps=50,100.")
    return key.strip(), values


def combinations(groups: Sequence[Sequence[str]]) -> list[Json]:
    """The keys of one group change together. Groups are combined in every way."""
    axes, keys = [], list[str]()
    for group in groups:
        names, lists = zip(*map(_values, group), strict=True)
        if len({len(values) for values in lists}) > 1:
            raise InputError(
                f"{' and '.join(names)} change together, and need as many values each. To combine "
                "them in every way, give each an --over of its own."
            )
        axes.append([dict(zip(names, row, strict=True)) for row in zip(*lists, strict=True)])
        keys += names
    if twice := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"--over names {twice[0]} twice.")
    if (count := math.prod(map(len, axes))) > MOST_RUNS:
        raise InputError(
            f"The sweep has {count:,} runs, and the limit is {MOST_RUNS:,}. Take fewer values, or "
            "put keys that change together after one --over."
        )
    return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*axes)]


def _changes(values: Json) -> list[str]:
    return [
        f"{key}={json.dumps(value, ensure_ascii=False, default=str)}"
        for key, value in values.items()
    ]


def _folder_name(values: Json) -> str:
    """It follows from the values alone, so that a resumed sweep may have more of them."""
    readable = re.sub(r"[^A-Za-z0-9.-]+", "_", "_".join(map(str, values.values())))[:60]
    return f"run_{readable}_{zlib.crc32(repr(values).encode()):08x}"


def _is_near(one: object, other: object) -> bool:
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=NEAR)
    return one == other


def _neighbour(values: Json, rows: list[Json]) -> str | None:
    """The folder of the last run that is near these values."""
    for row in reversed(rows):
        if row["converged"] and all(_is_near(row[key], value) for key, value in values.items()):
            return str(row["folder"])
    return None


def _check(study: Study, values: Json) -> tuple[float, int]:
    """The bytes of that run, and the cores that it may use."""
    try:
        with warnings.catch_warnings(action="ignore", category=ModelWarning):
            case = study.read(_changes(values))
            return study.check(case), case.options.thread_count(1)
    except InputError as error:
        raise InputError(f"With {' '.join(_changes(values))}: {error}") from error


def _new_values_first(wanted: list[Json]) -> list[Json]:
    """So that a bad one is found at once."""
    seen, new = set[str](), []
    for values in wanted:
        new.append(not seen.issuperset(changes := _changes(values)))
        seen.update(changes)
    return [values for _, values in sorted(zip(new, wanted, strict=True), key=lambda p: not p[0])]


def _run(study: Study, values: Json, neighbour: str | None) -> Json:
    case = study.read(_changes(values))
    summary = study.run(_folder_name(values), case, neighbour if case.steady else None)
    return summary | {"per_metre": case.problem.per_metre}


def _row(values: Json, summary: Json) -> Json:
    row = values | {"converged": int(summary["converged"])} | summary.get("means", {})
    row |= {f"rms_{column}": value for column, value in summary.get("rms", {}).items()}
    row |= {f"peak_b_{region}": value for region, value in summary.get("peak_b", {}).items()}
    row = row | winding_columns(summary) | row
    if "motion" in summary and summary["converged"]:
        row |= {"torque_ripple": summary["ripple"]["torque"]}
        row |= {"efficiency": summary.get("efficiency", math.nan)}
        row |= {"efficiency_leaves_out": "; ".join(summary.get("efficiency_leaves_out", ()))}
        row = row | summary.get("terminals", {}) | row  # The user's outputs keep their names.
    return row | {"warnings": len(summary.get("warnings", ())), "folder": _folder_name(values)}


def _in_words(values: Json, summary: Json) -> str:
    words = losses_in_words(summary)
    if (torque := summary["means"].get(TORQUE.name)) is not None:
        words += f", torque {torque:.5g} {TORQUE.unit_in(per_metre=summary['per_metre'])}"
    words += "".join(f"; {name}: {mean}" for name, mean in own_means(summary))
    return f"{' '.join(_changes(values))}: {words}"


def _run_all(study: Study, wanted: list[Json], workers: Workers) -> tuple[list[Json], Json]:
    """Their rows, and the last summary."""
    is_shown = study.progress is None and workers.others and sys.stderr.isatty()
    study = study.one_of_many() if workers.others else study
    others = _new_values_first(wanted[1:-1])
    deque(workers.each(partial(_check, study, values) for values in others), maxlen=0)
    if study.overwrite:
        study.clear(FILES)
    rows: dict[int, Json] = {}
    tasks = (partial(_run, study, v, _neighbour(v, list(rows.values()))) for v in wanted)
    with tqdm(total=len(wanted), unit="run", disable=not is_shown) as bar:
        for number, summary in workers.each(tasks):
            rows[number] = _row(wanted[number], summary)
            study.write(TABLE, [rows[k] for k in sorted(rows)])
            bar.update()
            with tqdm.external_write_mode():
                if summary["converged"]:
                    study.say(_in_words(wanted[number], summary))
                elif workers.others:
                    study.say(f"{rows[number]['folder']} did not converge: {summary['message']}")
    return [rows[k] for k in sorted(rows)], summary


def run_sweep(study: Study, groups: Sequence[Sequence[str]]) -> None:
    """Raises a `ConvergenceError` at the end, if any run did not converge.

    Its runs go side by side, unless there are more ranks than runs, or too little memory.
    """
    from dolfinx_hmm.plot.sweep import machine_map, sweep_picture

    wanted, comm = combinations(groups), study.comm
    study.refuse_overwriting(FILES)
    study.say(f"The sweep has {len(wanted):,} run{'s' * (len(wanted) > 1)}.")
    ends = [_check(study, values) for values in [wanted[0], *wanted[1:][-1:]]]
    size, cores = max(ends)
    count = fitting(comm, min(cores, len(wanted)), size) if len(wanted) >= comm.size else 1
    lead = partial(_run_all, study, wanted)
    rows, last = side_by_side(comm, count, lead) if count > 1 else lead(Workers())

    keys, per_metre = [_values(group[0])[0] for group in groups], last["per_metre"]
    outputs = last.get("outputs", ())
    on_root(comm, lambda: sweep_picture(rows, keys, per_metre, study.folder / PICTURE, outputs))
    written = [TABLE, PICTURE]
    if on_root(comm, lambda: machine_map(rows, keys, per_metre, study.folder / MAP)):
        written.append(MAP)
    study.say(f"Results: {', '.join(str(study.folder / name) for name in written)}")
    if failed := sum(not row["converged"] for row in rows):
        raise ConvergenceError(f"{failed} of {len(rows)} runs did not converge.")
