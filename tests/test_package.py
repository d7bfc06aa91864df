"""The package's shape, and what it says when DOLFINx is unsuitable."""

import ast
import os

import pytest
from support import ROOT, python

import dolfinx_hmm as hmm

LAYERS = [
    *("environment", "errors", "arrays", "parallel"),
    *("materials", "fem", "meso", "macro", "coupling", "geometry", "io", "plot"),
    *("result", "driver", "api", "cli", "__main__"),
]


def test_imports_run_one_way():
    for path in (ROOT / "dolfinx_hmm").rglob("*.py"):
        layer = path.relative_to(ROOT / "dolfinx_hmm").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            parts = (getattr(node, "module", None) or "").split(".")
            if parts[0] == "dolfinx_hmm" and len(parts) > 1 and layer != "__init__":
                assert LAYERS.index(parts[1]) <= LAYERS.index(layer), (path, node.module)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/api.md").read_text()
    assert [name for name in hmm.__all__ if f"`{name}" not in manual] == []


def test_help_does_not_load_the_solver():
    loaded = python("-X", "importtime", "-m", "dolfinx_hmm", "--help")
    assert "usage: dolfinx-hmm" in loaded.stdout
    assert not any(f" {name}\n" in loaded.stderr for name in ("dolfinx", "numba", "scipy"))


@pytest.mark.parametrize(
    ("dolfinx", "scalar", "words"),
    [
        ("raise ModuleNotFoundError(\"No module named 'dolfinx'\")", "float", "No module named"),
        ("__version__ = '0.9.0'", "float", "DOLFINx 0.9.0 is not supported"),
        ("__version__ = '0.11.0'", "complex", "built for complex128"),
    ],
)
def test_an_unsuitable_dolfinx_is_named(tmp_path, dolfinx, scalar, words):
    (tmp_path / "dolfinx.py").write_text(dolfinx)
    (tmp_path / "petsc4py.py").write_text(f"class PETSc:\n    ScalarType = {scalar}\n")
    options = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    done = python("-m", "dolfinx_hmm", "check", "case.toml", **options)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert words in done.stderr and '"binary"' in done.stderr
    assert words in python("-c", "import dolfinx_hmm as hmm; hmm.Cell", **options).stderr
