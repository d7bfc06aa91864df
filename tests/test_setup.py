"""Which DOLFINx `make setup` takes. Small scripts stand in for conda's tools and for Python."""

import os
import platform
import re
import shutil
import subprocess

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64") or not shutil.which("make"),
    reason="The set-up needs make, on Linux and x86-64.",
)

PYTHON = """#!/bin/sh
case "$1 $2" in
"-m venv")
  mkdir -p .venv/bin .venv/lib/python3.13/site-packages
  cp "$0" .venv/bin/python
  echo "$PWD/.venv" >.venv/bin/activate ;;
"-m pip") echo "$*" >>calls ;;
*dolfinx*) [ ! -e .venv/conda/useless ] ;;
*) echo "$0" ;;
esac
"""
WORKS = """#!/bin/sh
echo "${0##*/} $*" >>calls
mkdir -p .venv/conda/bin
cp "$PYTHON" .venv/conda/bin/python
"""
FAILS = WORKS + "echo No network.; exit 1\n"
USELESS = WORKS + "echo >.venv/conda/useless\n"
PROGRAMS = "bash cat cmp cp dirname grep ln make mkdir rm sed tail uname"


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("Makefile", "pyproject.toml", "constraints.txt", "environment.yml"):
        shutil.copy(ROOT / name, folder)
    with (folder / "scripts/system.sh").open("a") as file:
        file.write("install_graphics() { :; }\ninstall_compiler() { :; }\n")
    return folder


def set_up(checkout, *arguments, **tools):
    """What `make setup` prints with only these tools, and what it calls."""
    shutil.rmtree(programs := checkout.with_name("bin"), ignore_errors=True)
    programs.mkdir()
    for name in PROGRAMS.split():
        (programs / name).symlink_to(shutil.which(name))
    for name, text in (tools | {"python": PYTHON}).items():
        (programs / name).write_text(text)
        (programs / name).chmod(0o755)
    (checkout / "calls").write_text("")
    env = {"PATH": str(programs), "PYTHON": str(programs / "python"), "HOME": str(checkout)}
    words = ["make", "setup", *arguments]
    done = subprocess.run(words, cwd=checkout, env=env, capture_output=True, text=True)
    return done.stdout + done.stderr, (checkout / "calls").read_text()


def outdate(checkout):
    os.utime(checkout / ".venv/installed", (0, 0))


def test_the_first_tool_that_succeeds_is_taken(checkout):
    said, calls = set_up(checkout, micromamba=FAILS, mamba=WORKS, conda=WORKS)
    assert re.findall(r"^(\w+) create", calls, re.M) == ["micromamba", "mamba"]
    assert "--override-channels --channel conda-forge python=" in calls and " hypre=" in calls
    assert "No network." in said
    assert ".[dev]" in calls and ".venv has conda-forge's DOLFINx" in said
    assert set_up(checkout)[1] == ""


@pytest.mark.parametrize(
    "tools", [{}, {"conda": FAILS}, {"conda": USELESS}], ids=["none", "failing", "useless"]
)
def test_the_wheel_is_the_second_choice_unless_conda_is_asked_for(checkout, tools):
    said, calls = set_up(checkout, "DOLFINX_FROM=conda", **tools)
    assert "error: DOLFINX_FROM=conda needs" in said and "pip install" not in calls
    said, calls = set_up(checkout, **tools)
    assert ".[binary,dev]" in calls and ".venv has the DOLFINx wheel" in said
    assert not (checkout / ".venv/conda").exists()


@pytest.mark.parametrize(("kind", "other"), [("conda", "wheel"), ("wheel", "conda")])
def test_a_venv_keeps_its_kind_until_the_other_is_asked_for(checkout, kind, other):
    set_up(checkout, f"DOLFINX_FROM={kind}", conda=WORKS)
    (mine := checkout / ".venv/mine").touch()
    outdate(checkout)
    assert "pip install" in set_up(checkout, conda=WORKS)[1]
    assert mine.exists() and (checkout / ".venv/installed").read_text() == f"{kind}\n"
    set_up(checkout, f"DOLFINX_FROM={other}", conda=WORKS)
    assert not mine.exists() and (checkout / ".venv/installed").read_text() == f"{other}\n"


def test_other_pins_or_another_place_rebuild_it(checkout):
    set_up(checkout, conda=WORKS)
    with (checkout / "environment.yml").open("a") as file:
        file.write("  - more=1.0\n")
    outdate(checkout)
    assert " more=1.0" in set_up(checkout, conda=WORKS)[1]
    moved = checkout.rename(checkout.with_name("moved"))
    outdate(moved)
    assert "conda create" in set_up(moved, conda=WORKS)[1]


def test_pip_and_conda_pin_the_same_numpy():
    pinned = re.search(r"^numpy==(.*)", (ROOT / "constraints.txt").read_text(), re.M)[1]
    assert f"- numpy={pinned}\n" in (ROOT / "environment.yml").read_text()
