"""Ready cases, to run or to edit."""

from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from dolfinx_hmm.errors import InputError, choice
from dolfinx_hmm.examples.composite_core.geometry import bar_core
from dolfinx_hmm.examples.inductor.geometry import gapped_core
from dolfinx_hmm.examples.smc.geometry import smc_cell, smc_device
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.geometry.gmsh_model import write_msh
from dolfinx_hmm.results.files import replacing

_DATA_SHEET = dict.fromkeys(("curve.csv", "losses.csv"), "data_sheet")

EXAMPLES: dict[str, dict[str, Callable[[], TaggedMesh] | str | None]] = {
    "smc": {"device.msh": smc_device, "cell.msh": smc_cell},
    "smc-resolved": {"device.msh": lambda: smc_device(grains=10)},
    "inductor": {"device.msh": gapped_core},
    "composite-core": {"device.msh": bar_core},
    "own-law": {"device.msh": lambda: gapped_core(2), "law.py": None},
    "ei-core": {"device.geo": None},
    "ring-core": {"device.geo": None},
    "pot-core": {"device.geo": None},
    "transformer": {"device.geo": None, **_DATA_SHEET},
    "ferrite-choke": {"device.geo": "pot_core", "losses.csv": None},
    "pwm-choke": {"device.geo": "ei_core", **_DATA_SHEET},
    "flyback": {"device.geo": None, "losses.csv": "ferrite_choke"},
    "rectifier": {"device.geo": None, **_DATA_SHEET},
    "motor": {"device.geo": None, **_DATA_SHEET},
    "motor-dxf": {"device.dxf": None, **_DATA_SHEET},
    "pwm-motor": {"device.geo": "motor", **_DATA_SHEET},
    "induction-motor": {"device.geo": None, **_DATA_SHEET},
}
"""Each example's files beside its case: meshes to build, or the folder to copy from, or None for
its own."""


def write_example(name: str, folder: str | Path, *, overwrite: bool = False) -> Path:
    """Write an example's case and meshes into a folder, and return the case's path."""
    contents, folder = EXAMPLES[choice("The example", name, EXAMPLES)], Path(folder)
    for file in ("case.toml", *contents):
        if (folder / file).exists() and not overwrite:
            raise InputError(f"{folder / file} exists. Choose another folder, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    own = name.replace("-", "_")
    for file, source in (contents | {"case.toml": None}).items():
        if callable(source):
            write_msh(source(), folder / file)
        else:
            with replacing(folder / file) as copy:
                copy.write((files("dolfinx_hmm.examples") / (source or own) / file).read_bytes())
    return folder / "case.toml"
