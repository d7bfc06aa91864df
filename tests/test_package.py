"""The package's shape, and what it says when DOLFINx is unsuitable."""

import ast
import inspect
import json
import os
import re

import pytest
from signatures import describe, public_signatures
from support import IRON, ROOT, python

import dolfinx_hmm as hmm

PACKAGE = ROOT / "dolfinx_hmm"
LAYERS = """
    environment aliases defaults errors arrays system parallel columns lanes linalg materials fem
    cell mesher geometry backends meso supplies device macro coupling periodic fitting readers
    results migrations plot march adapt ripple maps checks run case examples studies api cli
    __main__ __init__
""".split()  # noqa: SIM905
OLD_NAMES = {PACKAGE / "geometry/smc.py"}


def imported_layers(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "Imports are absolute."
            for alias in node.names:
                parts = ".".join(filter(None, [getattr(node, "module", ""), alias.name])).split(".")
                if parts[0] == "dolfinx_hmm" and parts[1] != "__version__":
                    yield parts[1]


def test_imports_run_one_way():
    ways = "import dolfinx_hmm.cli\nfrom dolfinx_hmm import fem\nfrom dolfinx_hmm.plot.a import b"
    assert list(imported_layers(ways)) == ["cli", "fem", "plot"]
    for path in set(PACKAGE.rglob("*.py")) - OLD_NAMES:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        above = LAYERS[: LAYERS.index(layer) + 1]
        assert [name for name in imported_layers(path.read_text()) if name not in above] == [], path


def test_each_package_says_its_job():
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text())), folder


@pytest.mark.parametrize("release", ["version1", "release-0.2", "release-a8dbb1a"])
def test_released_signatures_are_kept(release):
    """A later release may add arguments that have a default, after the positional ones."""
    today = public_signatures()
    for name, released in json.loads((ROOT / f"tests/data/{release}/api.json").read_text()).items():
        ours = describe(today[name])
        positional = [p for p in released if p[1].startswith("POSITIONAL")]
        assert [p[0] for p in ours[: len(positional)]] == [p[0] for p in positional], name
        for argument, kind, default in released:
            (found,) = (p for p in ours if p[0] == argument)
            chosen = (name, argument) == ("solve", "scheme")  # It now follows from end or period.
            assert found[1] == kind, (name, argument)
            assert chosen or default in (found[2], "required"), (name, argument)
        added = [p for p in ours if p[0] not in [r[0] for r in released]]
        assert all(default != "required" for _, _, default in added), name


def test_public_signatures_have_real_types():
    vague = [name for name, s in public_signatures().items() if re.search(r"(:|->) Any\b", str(s))]
    assert vague == []
    assert "dolfinx.mesh.Mesh" in str(inspect.signature(hmm.Problem))


def test_the_benchmarks_geometry_keeps_its_released_name():
    from dolfinx_hmm.geometry.smc import smc_cell, smc_device, smc_problem

    problem = smc_problem(smc_device(1), hmm.Cell(smc_cell(1e-5), None, {1: IRON, 2: hmm.AIR}))
    assert len(problem.regions) == 3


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


def test_a_result_that_is_dropped_for_an_error_does_not_hang():
    script = (
        "from support import hmm, limb\n"
        "def run():\n"
        "    return hmm.solve(limb(hmm.AIR, {2: hmm.Coil(5, 1, hmm.Sine(1))}), end=0.01, steps=2)\n"
        "try:\n"
        "    both = run(), 1 / 0\n"
        "except ZeroDivisionError:\n"
        "    print(run().converged)\n"
    )
    assert python("-c", script, cwd=ROOT / "tests").stdout == "True\n"
