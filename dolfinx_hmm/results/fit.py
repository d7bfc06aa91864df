"""What `dolfinx-hmm fit` prints and writes."""

import json
import re
from pathlib import Path

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.materials.core import Steel
from dolfinx_hmm.results.files import replacing, write_columns

_HEADING = "# A fitted {}. In a case, it needs no data sheet."


def describe_fit(name: str, fit: SteelFit) -> list[str]:
    """Its errors at the points that it used and at the others, and the factors that it found."""
    lines, used = [], fit.points["fitted"] > 0
    for words, errors in (("fitted", fit.errors[used]), ("other", fit.errors[~used])):
        if len(errors):
            lines.append(
                f"{fit.law.kind.title()} '{name}', {len(errors)} {words} points: "
                f"{np.sqrt(np.mean(errors**2)):.1%} rms, {np.abs(errors).max():.1%} at worst"
            )
    if isinstance(fit.law, Steel):
        lines.append(
            f"  A conductivity_factor of {fit.conductivity_factor:g}, which makes its "
            f"conductivity {fit.material.conductivity.max() / 1e6:.4g} MS/m"
        )
    if (built := fit.built) is not None:
        for k, error in enumerate(abs(built["modelled_loss"] / built["measured_loss"] - 1)):
            lines.append(
                f"  A build factor of {built['build_factor'][k]:.2f} at {built['b'][k]:.3g} T and "
                f"{built['frequency'][k]:g} Hz, which the corrected steel meets within {error:.1%}"
            )
    return lines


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
    lines = [f"[{title}]"]
    lines += [f"{k} = {json.dumps(v)}" for k, v in table.items() if not isinstance(v, dict)]
    for key, value in table.items():
        if isinstance(value, dict):
            lines += ["", *_toml(f"{title}.{key}", value)]
    return lines


def write_fit(name: str, fit: SteelFit, parameters: Path, points: Path) -> None:
    material = fit.material
    table = {"law": fit.law.kind, "conductivity": material.conductivity.max().item()}
    if material.density:
        table["density"] = material.density
    lines = _toml(f"materials.{json.dumps(name, ensure_ascii=False)}", table | fit.law.parameters())
    if (factor := fit.conductivity_factor) != 1:
        lines.insert(0, f"# Its conductivity includes the conductivity_factor of {factor:g}.")
    with replacing(parameters) as file:
        file.write("\n".join([_HEADING.format(fit.law.kind), *lines, ""]).encode())
    # Columns that later releases have added come last.
    later = {name: fit.points[name] for name in ("duty", "falling", "bias")}
    first = {name: values for name, values in fit.points.items() if name not in later}
    write_columns(points, first | {"error": fit.errors} | later)
