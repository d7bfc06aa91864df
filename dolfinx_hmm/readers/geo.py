"""Gmsh scripts. The mesh of one is that which Gmsh would save from it."""

import math
import re
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from dolfinx_hmm.errors import positive
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.fem.origin import Sizes
from dolfinx_hmm.geometry.blocks import Block
from dolfinx_hmm.geometry.gmsh_model import measured_mesh, mesh_dimension, model_blocks, model_names
from dolfinx_hmm.mesher.process import Gmsh, gmsh_model
from dolfinx_hmm.mesher.sizes import generate, meshes_alike, with_curves
from dolfinx_hmm.readers.text import read_text, warn

TIME_LIMIT = 300.0
"""In seconds. A script may loop for ever, or ask for elements that are far too small."""

# Strings and comments are matched so that they are passed over.
_COMMANDS = re.compile(
    rb'(?s)"[^"]*"|//[^\n]*|/\*.*?\*/|(?P<exit>\bExit\b[^;]*;)|(?P<mesh>\bMesh\s+[\w(][^;{}]*;)'
)


def _stand_in(path: Path, script: bytes, root: Path) -> Path:
    """Write a script among links to all that is around `path`, so that its relative paths hold."""
    real = path.parent.resolve() / path.name
    for step in reversed([real, *real.parents[:-1]]):
        (folder := root / step.parent.relative_to(real.anchor)).mkdir(exist_ok=True)
        with suppress(PermissionError):
            for entry in step.parent.iterdir():
                if entry != step:
                    (folder / entry.name).symlink_to(entry)
    (folder / path.name).write_bytes(script)
    return folder / path.name


def _runnable(path: Path, spare: Path, size_factor: float) -> Path:
    """The script, or a copy of it that Gmsh can run here.

    The copy is in plain UTF-8, only stops where it would exit, and meshes with scaled sizes.
    """

    def changed(found: re.Match[bytes]) -> bytes:
        if found["mesh"] and size_factor != 1:
            scaled = b"hmm_own = Mesh.MeshSizeFactor; Mesh.MeshSizeFactor *= %a; %s"
            return scaled % (size_factor, found[0]) + b" Mesh.MeshSizeFactor = hmm_own;"
        return b"Abort;" if found["exit"] else found[0]

    script = _COMMANDS.sub(changed, read_text(path).encode())
    same = script == path.read_bytes().replace(b"\r\n", b"\n")
    return path if same else _stand_in(path, script, spare)


def _scale(gmsh: Gmsh, unit: float) -> float:
    """Gmsh applies Mesh.ScalingFactor only as it saves."""
    factor = positive("Mesh.ScalingFactor", gmsh.option.getNumber("Mesh.ScalingFactor"))
    if factor == 1 or unit == 1:
        return factor * unit
    # If the two are equal, they are all but surely one statement made twice.
    scale = unit if math.isclose(factor, unit) else factor * unit
    warn(
        f"The script sets Mesh.ScalingFactor = {factor:g}, and its unit is given as {unit:g} m. "
        f"A length of 1 in the script is taken for {scale:g} m. Keep only one of the two."
    )
    return scale


def _grouped(blocks: list[Block], dim: int) -> list[Block]:
    """Without construction aids. A part that was left out by mistake adjoins the rest."""
    kept = [block for block in blocks if block.tags is not None]
    if not kept:
        return blocks
    nodes = np.unique(np.concatenate([block.corners.ravel() for block in kept]))
    left = [block.corners for block in blocks if block.tags is None]
    if count := sum(len(c) for c in left if (np.isin(c, nodes).sum(axis=1) >= dim).any()):
        warn(
            f"{count} elements that adjoin the mesh are in no physical group, and are left out. "
            "The hole acts like ideal iron, with n × h = 0. If it is air, put it in a group."
        )
    return kept


def read_geo(
    path: Path, unit: float, size_factor: float, time_limit: float, sizes: Sizes | None
) -> TaggedMesh:
    """Run a script, and mesh it if it does not do so itself.

    `unit` is in metres, and `size_factor` scales the script's sizes, unless `sizes` replace them.
    """
    with TemporaryDirectory() as spare:
        script = _runnable(path, Path(spare), size_factor)
        with gmsh_model(script_folder=script.parent, time_limit=time_limit) as gmsh:
            gmsh.merge(f"./{script.name}".encode(errors="surrogateescape").decode(errors="replace"))
            highest = max((dim for dim, _ in gmsh.model.getPhysicalGroups()), default=0)
            dim = highest if highest > 1 else 3
            own = gmsh.option.getNumber("Mesh.MeshSizeFactor")
            scale = _scale(gmsh, unit)
            if sizes is not None:
                generate(gmsh, sizes, scale)
            elif not len(gmsh.model.mesh.getElementTypes(dim)):
                gmsh.option.setNumber("Mesh.MeshSizeFactor", size_factor * own)
                gmsh.model.mesh.generate(dim)
            elif gmsh.parser.getNames("hmm_own"):  # The script may have changed it after meshing.
                (own,) = gmsh.parser.getNumber("hmm_own")
            dim = min(dim, mesh_dimension(gmsh))

            def read() -> TaggedMesh:
                blocks = _grouped(model_blocks(gmsh, dim), dim) + model_blocks(gmsh, dim - 1)
                return measured_mesh(gmsh, blocks, model_names(gmsh), scale)

            mesh = with_curves(gmsh, read)
            if size_factor != 1 and sizes is None and meshes_alike(gmsh, dim, own):
                warn("The size_factor has no effect here, as on a transfinite or a merged mesh.")
            return mesh
