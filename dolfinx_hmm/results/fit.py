"""The files of `dolfinx-hmm fit`."""

import json
import re
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.results.files import replacing, write_table

_HEADING = "# A fitted {}. In a case, it needs no data sheet."


def is_fit_file(path: Path) -> bool:
    """Whether a fit wrote it. The user's own steel.csv may well have the same name."""
    starts = {".toml": b"# A fitted ", ".csv": b"frequency,b,measured_loss,"}
    return path.suffix not in starts or path.read_bytes().startswith(starts[path.suffix])


def fit_files(names: list[str], folder: Path) -> dict[str, list[Path]]:
    """For each steel its parameters, its table and its picture."""
    stems = [re.sub(r"[^\w-]", "_", name) for name in names]
    if len(set(map(str.lower, stems))) < len(stems):
        stems = [f"{k}_{stem}" for k, stem in enumerate(stems, start=1)]
    return {
        name: [folder / f"{stem}.{suffix}" for suffix in ("toml", "csv", "png")]
        for name, stem in zip(names, stems, strict=True)
    }


def _toml(title: str, table: Json) -> list[str]:
    """Numbers, lists and text are written alike in JSON and in TOML."""
    lines = [
        f"[{title}]",
        *(f"{k} = {json.dumps(v)}" for k, v in table.items() if not isinstance(v, dict)),
    ]
    for key, value in table.items():
        lines += ["", *_toml(f"{title}.{key}", value)] if isinstance(value, dict) else []
    return lines


def write_fit(name: str, fit: SteelFit, parameters: Path, points: Path) -> None:
    material = fit.material
    table = {
        "law": fit.law.kind,
        "conductivity": material.conductivity.max().item(),
    } | ({"density": material.density} if material.density else {})
    lines = _toml(f"materials.{json.dumps(name, ensure_ascii=False)}", table | fit.law.parameters())
    with replacing(parameters) as file:
        file.write("\n".join([_HEADING.format(fit.law.kind), *lines, ""]).encode())
    # Columns that later releases have added come last.
    later = {name: fit.points[name] for name in ("duty", "falling", "bias")}
    columns = (
        {n: v for n, v in fit.points.items() if n not in later} | {"error": fit.errors} | later
    )
    write_table(points, columns, np.column_stack(list(columns.values())).tolist())
