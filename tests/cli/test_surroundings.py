"""Machines that are not a developer's: no compiler, no home, no locale, no terminal."""

import os
import shutil
import subprocess
import sysconfig
import tempfile

import pytest
from support import ROOT, command, python

from dolfinx_hmm import environment
from dolfinx_hmm.cli import commands, main
from dolfinx_hmm.system import caches

STORED = ROOT / "tests/data/version1"
ONE_FORM = """
import dolfinx_hmm, dolfinx, ufl
from dolfinx_hmm.fem.jit import MPI, compile_form
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
print(dolfinx.fem.assemble_scalar(compile_form(3 * ufl.dx(mesh))))
"""


def variables(**changes):
    return os.environ | {name: str(value) for name, value in changes.items()}


def test_a_killed_compile_blocks_nothing(tmp_path):
    (killer := tmp_path / "cc").write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    env = variables(XDG_CACHE_HOME=tmp_path)
    assert python("-c", ONE_FORM, env=env | {"CC": str(killer)}).returncode == -9
    assert list(tmp_path.rglob("*.c")) and not list(tmp_path.rglob("*.so"))
    assert python("-c", ONE_FORM, env=env).stdout == "3.0\n"
    assert len(list(tmp_path.rglob("*.so"))) == 1


def test_no_compiler_is_named_by_one_of_two_ranks(tmp_path):
    env = variables(XDG_CACHE_HOME=tmp_path, CC="no-such-cc")
    done = python("-m", "dolfinx_hmm", "check", STORED / "case.toml", env=env, ranks=2)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    assert done.stderr.count("needs a C compiler, and 'no-such-cc' is not found") == 1


def test_missing_headers_are_named(tmp_path, monkeypatch):
    assert environment.compiler_advice() == ""
    monkeypatch.setattr(sysconfig, "get_path", lambda _: tmp_path)
    assert "python3-dev" in environment.compiler_advice()


def test_code_is_compiled_with_no_home_and_a_read_only_package(tmp_path):
    """A file in a folder's place stops even root."""
    for name in ("home", "__pycache__"):
        (tmp_path / name).touch()
    (tmp_path / "kernel.py").write_text(
        f"{ONE_FORM}from dolfinx_hmm.system.caches import cached_njit\n"
        "@cached_njit()\ndef twice(x):\n    return 2 * x\nprint(twice(2))"
    )
    env = variables(HOME=tmp_path / "home", TMPDIR=tmp_path)
    env = {k: v for k, v in env.items() if not k.startswith(("XDG_", "NUMBA_"))}
    done = python(tmp_path / "kernel.py", env=env)
    assert done.stdout == "3.0\n4\n", done.stderr
    assert {".so", ".nbc"} <= {path.suffix for path in tmp_path.glob("dolfinx_hmm-*/**/*")}


def test_no_code_is_run_from_a_folder_that_others_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = caches.spare_cache.__wrapped__()
    assert caches.spare_cache.__wrapped__() == usual
    usual.chmod(0o777)
    assert caches.spare_cache.__wrapped__() != usual


def test_an_ascii_locale(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "Blech")
    env = variables(LC_ALL="C", PYTHONUTF8=0, PYTHONCOERCECLOCALE=0)
    case = (folder / "case.toml").rename(folder / "Kern-ü.toml")
    case.write_text(case.read_text().replace("[cells.sheets]", '[cells."tôles"]'), "utf-8")
    words = ["check", case, "--set", "regions.stack.cell=tôles"]
    done = python("-m", "dolfinx_hmm", *words, env=env, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert " x " in done.stdout and "Kern-ü.toml is valid" in done.stdout


def test_a_run_into_its_cases_folder_outlives_the_reader_of_its_output(tmp_path):
    for name in ("case.toml", "device.msh"):
        shutil.copy(STORED / name, tmp_path)
    reader, writer = os.pipe()
    os.close(reader)
    words = command("-m", "dolfinx_hmm", "run", "case.toml", "--out", ".", "--overwrite")
    done = subprocess.run(words, cwd=tmp_path, stdout=writer, stderr=writer, timeout=400)
    os.close(writer)
    assert done.returncode == 0 and '"converged": true' in (tmp_path / "summary.json").read_text()
    assert (tmp_path / "case.toml").read_bytes() == (STORED / "case.toml").read_bytes()


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [(TimeoutError("Too slow."), 1, "error: Too slow."), (MemoryError(), 2, "memory ran out")],
)
def test_errors_of_the_system_are_told_in_words(monkeypatch, capsys, error, status, words):
    def fail(*_):
        raise error

    monkeypatch.setattr(commands, "check", fail)
    assert main(["check", "case.toml"]) == status and words in capsys.readouterr().err
