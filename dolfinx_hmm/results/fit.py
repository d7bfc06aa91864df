"""The files of `dolfinx-hmm fit`."""

import json
import re
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.fitting.steel import SteelFit
from dolfinx_hmm.results.files import replacing, write_table

_HEADING = "# A fitted steel. In a case, it needs no data sheet."


def is_fit_file(path: Path) -> bool:
    """Whether a fit wrote it. The user's own steel.csv may well have the same name."""
    starts = {".toml": _HEADING.encode(), ".csv": b"frequency,b,measured_loss,"}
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
        "law": "steel",
        "conductivity": material.conductivity.max().item(),
        "density": material.density,
    }
    lines = _toml(f"materials.{json.dumps(name, ensure_ascii=False)}", table | fit.law.parameters())
    with replacing(parameters) as file:
        file.write("\n".join([_HEADING, *lines, ""]).encode())
    columns = fit.points | {"error": fit.errors}
    write_table(points, columns, np.column_stack(list(columns.values())).tolist())


def describe_fit(name: str, fit: SteelFit) -> list[str]:
    """Its errors, at the points that it used and at the others."""
    lines = []
    for words, chosen in (
        ("fitted", fit.points["fitted"] > 0),
        ("other", fit.points["fitted"] == 0),
    ):
        if len(errors := fit.errors[chosen]):
            lines.append(
                f"Steel '{name}', {len(errors)} {words} points: {np.sqrt(np.mean(errors**2)):.1%} "
                f"rms, {np.abs(errors).max():.1%} at worst"
            )
    return lines
