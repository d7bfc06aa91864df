"""A resumed run keeps the numerics that it began with, whatever today's defaults are."""

from dataclasses import replace

from dolfinx_hmm.results.checkpoint import Checkpoint
from dolfinx_hmm.run.simulation import DefaultScheme, Settings


def as_begun(settings: Settings, checkpoint: Checkpoint) -> tuple[Settings, list[str]]:
    """The settings to go on with, and warnings."""
    settings = replace(settings, edges=checkpoint.manifest.get("edges", False))
    scheme = checkpoint.manifest["identity"].get("time", [settings.scheme])[0]
    if not isinstance(settings.scheme, DefaultScheme) or scheme == settings.scheme:
        return settings, []
    remark = (
        f"{checkpoint.folder} was begun with the scheme {scheme}, and continues with it. For "
        f"{settings.scheme}, start again with --overwrite."
    )
    return replace(settings, scheme=scheme), [remark]
