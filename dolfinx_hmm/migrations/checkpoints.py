"""Checkpoints of earlier formats in today's: version 1 is of 0.1.0 and 0.2.0, and 2 of a8dbb1a."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import CORE_LOSS, LOSS_KINDS
from dolfinx_hmm.coupling.strategy import GROWING
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.results.ledger import Series
from dolfinx_hmm.supplies.equations import circuit_digest

_LATER_KEYS: Json = {"reduced": [], "densities": [], "scalar_potential": [], "search": None}
"""What release 0.1.0 did not write."""


def upgraded_identity(stored: Json) -> Json:
    """It held a circuit's names, then the rows of its three dense matrices, then its signs."""
    names = [entry for entry in stored.get("the circuit", ()) if isinstance(entry, str)]
    if not (rows := stored.get("the circuit", [])[len(names) :]):
        return stored
    size = len(rows) // 3
    matrices = [*(rows[k * size : (k + 1) * size] for k in range(3)), rows[-1:]]
    return stored | {"the circuit": [circuit_digest(names, list(map(np.array, matrices)))]}


def _row(values: list[float], header: list[str], macro: MacroProblem) -> Array:
    """Those of release 0.1.0 end before `excess_loss`, and do not tell regions apart."""
    known = dict(zip(header, values, strict=False))
    device = macro.device
    regions = macro.losses.regions
    if "excess_loss" not in known:
        known |= {"excess_loss": 0.0, "core_loss": known["eddy_loss"] + known["hysteresis_loss"]}
        amplitudes = device.loads.amplitudes(known["time"]) * (known["time"] > 0)
        known |= device.network.quantities(np.zeros((2, 0)), amplitudes, 0.0, None)
        if len(regions) == 1:
            known |= {kind.of(regions[0]): known[kind.name] for kind in (CORE_LOSS, *LOSS_KINDS)}
    return np.array([known.get(name, np.nan) for name in header])


def _search(old: Json, macro: MacroProblem) -> Json:
    """Its kicks and shots were another method's, so it goes on from its state alone.

    Its test for the end overlooked slow eddy currents. Where there can be any, it is made again.
    """
    has_conductors = any(map(np.any, macro.device.constraints.conductivities.values()))
    verdicts = [dict(period) for period in old["periods"]]
    if old["settled"] and has_conductors:
        verdicts[-1]["error"] = 1.0
    kicked = bool(np.any(old["kick"])) and not old["settled"]
    return {
        "verdicts": verdicts,
        "has_ended": old["settled"],
        "kicked": kicked,
        "marks": 0,
        "shots": [],
    }


def _trails(checkpoint: Checkpoint, series: Series) -> None:
    with checkpoint.archives() as archives:
        for name in (f"trail{tag}" for tag in checkpoint.manifest.get("reduced", ())):
            if name in archives:
                series[f"{name}_times"] = archives[f"{name}_times"].tolist()
                paths = archives[name][np.argsort(archives[f"{name}_points"])]
                series[name] = list(paths.swapaxes(0, 1))


def _loosest_tolerance(log: Json) -> float:
    used = " ".join(entry["strategy"] for entry in log.get("strategies", ()))
    return max(map(float, re.findall(r"\btolerance=(\d[\d.e+-]*)", used)), default=0.0)


def _as_version_2(checkpoint: Checkpoint, macro: MacroProblem, header: list[str]) -> Checkpoint:
    manifest, series = _LATER_KEYS | checkpoint.manifest, defaultdict[str, list](list)
    series["rows"] = [_row(values, header, macro) for values in manifest.pop("rows")]
    series["iterates"] = manifest.pop("iterates")
    series["field_steps"], series["field_times"] = map(manifest["fields"].pop, ("steps", "times"))
    series |= {name: manifest["log"].pop(name) for name in GROWING if name in manifest["log"]}
    _trails(checkpoint, series)
    manifest |= {"columns": header, "tolerance": _loosest_tolerance(manifest["log"])}
    return replace(checkpoint, manifest=manifest, series=series)


def upgraded(checkpoint: Checkpoint, macro: MacroProblem, header: list[str]) -> Checkpoint:
    """For the run that it is of, whose columns are `header`."""
    if checkpoint.version == 1:
        checkpoint = _as_version_2(checkpoint, macro, header)
    if checkpoint.version < 3 and (search := checkpoint.manifest["search"]):
        manifest = checkpoint.manifest | {"search": _search(search, macro)}
        checkpoint = replace(checkpoint, manifest=manifest)
    return checkpoint
