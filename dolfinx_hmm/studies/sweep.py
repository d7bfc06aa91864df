"""A case over lists of values."""

import contextlib
import itertools
import json
import math
import re
import tomllib
import warnings
import zlib
from collections.abc import Sequence

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import TORQUE
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.parallel import on_root
from dolfinx_hmm.results.data import own_means
from dolfinx_hmm.results.losses import losses_in_words
from dolfinx_hmm.studies.runs import Files, Study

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


def _check(study: Study, wanted: list[Json]) -> None:
    """Every run. Those with a new value go first, so that a bad one is found at once."""
    seen, new = set[str](), []
    for values in wanted:
        new.append(not seen.issuperset(changes := _changes(values)))
        seen.update(changes)
    for _, values in sorted(zip(new, wanted, strict=True), key=lambda pair: not pair[0]):
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                study.check(study.read(_changes(values)))
        except InputError as error:
            raise InputError(f"With {' '.join(_changes(values))}: {error}") from error


def run_sweep(study: Study, groups: Sequence[Sequence[str]]) -> None:
    """Raises a `ConvergenceError` at the end, if any run did not converge."""
    from dolfinx_hmm.plot.sweep import machine_map, sweep_picture

    wanted, rows, per_metre = combinations(groups), list[Json](), False
    study.refuse_overwriting(FILES)
    study.say(f"The sweep has {len(wanted):,} run{'s' * (len(wanted) > 1)}.")
    _check(study, wanted)
    if study.overwrite:
        study.clear(FILES)
    for values in wanted:
        case, name = study.read(_changes(values)), _folder_name(values)
        summary = study.run(name, case, _neighbour(values, rows) if case.steady else None)
        per_metre = case.problem.per_metre
        row = values | {"converged": int(summary["converged"])} | summary.get("means", {})
        row |= {f"rms_{column}": value for column, value in summary.get("rms", {}).items()}
        row |= {f"peak_b_{region}": value for region, value in summary.get("peak_b", {}).items()}
        if "motion" in summary and summary["converged"]:
            row |= {"torque_ripple": summary["ripple"]["torque"]}
            row |= {"efficiency": summary.get("efficiency", math.nan)}
            row |= {"efficiency_leaves_out": "; ".join(summary.get("efficiency_leaves_out", ()))}
        rows.append(row | {"warnings": len(summary.get("warnings", ())), "folder": name})
        study.write(TABLE, rows)
        if summary["converged"]:
            words = losses_in_words(summary)
            if "torque" in row:
                words += f", torque {row['torque']:.5g} {TORQUE.unit_in(per_metre=per_metre)}"
            words += "".join(f"; {name}: {mean}" for name, mean in own_means(summary))
            study.say(f"{' '.join(_changes(values))}: {words}")
    outputs = summary.get("outputs", ())
    keys = [_values(group[0])[0] for group in groups]
    on_root(
        study.comm, lambda: sweep_picture(rows, keys, per_metre, study.folder / PICTURE, outputs)
    )
    written = [TABLE, PICTURE]
    if on_root(study.comm, lambda: machine_map(rows, keys, per_metre, study.folder / MAP)):
        written.append(MAP)
    study.say(f"Results: {', '.join(str(study.folder / name) for name in written)}")
    if failed := sum(not row["converged"] for row in rows):
        raise ConvergenceError(f"{failed} of {len(rows)} runs did not converge.")
