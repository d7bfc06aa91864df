"""The whole loss, by the part of the device that it heats."""

from collections.abc import Mapping

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.columns import (
    CORE_LOSS,
    IRON_LOSS,
    LOSS_PARTS,
    MAGNET_LOSS,
    OHMIC_LOSS,
    WINDING_LOSS,
    Quantity,
)

type Parts = dict[Quantity, list[str]]
"""For each of `LOSS_PARTS`, the names of its regions."""


def sorted_regions(regions: list[str], windings: list[str], magnets: list[str]) -> Parts:
    """All that is no winding and no magnet counts as iron."""
    return {
        IRON_LOSS: [name for name in regions if name not in windings + magnets],
        MAGNET_LOSS: [name for name in magnets if name not in windings],
        WINDING_LOSS: windings,
    }


def parts_of(summary: Json) -> Parts:
    """Those of a run of any release that has means."""
    regions = summary["regions"]
    return sorted_regions(
        [region["name"] for region in regions],
        [region["name"] for region in regions if region["winding"]],
        list(summary.get("opposing_fields", ())),
    )


def loss_in(values: Mapping[str, float], regions: list[str], kind: Quantity = CORE_LOSS) -> float:
    """A kind of loss in some regions, from a row or from means."""
    return float(sum(values.get(kind.of(name), 0.0) for name in regions))


def loss_parts(values: Mapping[str, float], parts: Parts) -> dict[str, float]:
    """Each of `LOSS_PARTS`, from the other losses of a row or of means."""
    found = {part.name: loss_in(values, regions) for part, regions in parts.items()}
    if not (found[MAGNET_LOSS.name] or found[WINDING_LOSS.name]):
        found[IRON_LOSS.name] = values[CORE_LOSS.name]  # Release 0.1.0 told no regions apart.
    found[WINDING_LOSS.name] += values.get(OHMIC_LOSS.name, 0.0)
    return found


def losses_in_words(summary: Json) -> str:
    """Those of a run's parts that have any, for the middle of a sentence."""
    losses = loss_parts(summary["means"], parts_of(summary))
    unit = CORE_LOSS.unit_in(per_metre=summary["per_metre"])
    shown = [part for part in LOSS_PARTS if losses[part.name] or part is IRON_LOSS]
    return ", ".join(f"{loss_words(part)} {losses[part.name]:.4g} {unit}" for part in shown)


def loss_words(part: Quantity) -> str:
    """As it is printed."""
    return part.name.replace("_", " ")
