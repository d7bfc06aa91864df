"""A cache that is damaged, stale or full costs time, and nothing else."""

import errno
import os
import shutil
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile
from support import ROOT, python

from dolfinx_hmm.fitting.cache import cached
from dolfinx_hmm.system.caches import UNCOUNTED, cached_njit

KERNEL_AND_FORM = """
import dolfinx_hmm, dolfinx, ufl
from dolfinx_hmm.system.caches import cached_njit
from dolfinx_hmm.fem.jit import MPI, compile_form
@cached_njit()
def twice(x):
    return 2 * x
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2)
three = dolfinx.fem.assemble_scalar(compile_form(3 * ufl.dx(mesh)))
print(twice(three), len(twice.stats.cache_hits))
"""


@pytest.mark.parametrize("damage", ["{}", "null", "", "[1, 2]", "digit"])
def test_a_damaged_fit_is_made_again(no_cached_fits, damage):
    assert cached("inputs", lambda: {"a": 123456}) == cached("inputs", dict) == {"a": 123456}
    (path,) = Path(no_cached_fits).rglob("*.json")
    path.write_text(path.read_text().replace("123456", "123457") if damage == "digit" else damage)
    assert cached("inputs", lambda: {"a": 2}) == cached("inputs", dict) == {"a": 2}


def test_compiled_code_is_rebuilt_if_damaged_or_stale(tmp_path):
    package = shutil.copytree(ROOT / "dolfinx_hmm", tmp_path / "dolfinx_hmm")
    (script := tmp_path / "script.py").write_text(KERNEL_AND_FORM)
    env = os.environ | dict.fromkeys(("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "c"))
    key = "from dolfinx_hmm.fitting.cache import _key; print(_key(1))"

    def run(*arguments):
        return python(*arguments, env=env, cwd=tmp_path).stdout.strip()

    assert run(script) == "6.0 0"
    for pattern in ("*.nbi", "*.nbc"):
        for path in [*(tmp_path / "c").rglob(pattern), *(tmp_path / "c").rglob("*.so")]:
            path.write_bytes(path.read_bytes()[:20])
        assert run(script) == "6.0 0"
    assert run(script) == "6.0 1"
    before = run("-c", key)
    with (package / "lanes.py").open("a") as file:
        file.write("# Other kernels call this file.\n")
    assert run(script) == "6.0 0" and before != run("-c", key)


def test_a_full_disk_does_not_stop_a_kernel(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert cached_njit()(lambda x: x + 1)(1) == 2


RENAMED = """
import sys
from numba.core import caching, cpu, dispatcher
owner, name = {"stamp": (caching.IndexDataCacheFile, "_source_stamp"),
               "cache": (dispatcher.Dispatcher, "_cache")}[sys.argv[1]]
def get(self):
    if sys._getframe(1).f_globals["__name__"].startswith("dolfinx_hmm"):
        raise AttributeError(name)
    return self.renamed
setattr(owner, name, property(get, lambda self, value: setattr(self, "renamed", value)))
del cpu.CPUTargetOptions.__base__._nrt
from dolfinx_hmm.lanes import kernel
@kernel
def twice(x):
    return 2 * x
@kernel
def plus_twice(x):
    return x + twice(x)
print(plus_twice(3))
"""


@pytest.mark.parametrize("name", ["stamp", "cache"])
def test_a_numba_with_other_private_names_runs_uncached_and_says_so_once(tmp_path, name):
    (script := tmp_path / "script.py").write_text(RENAMED)
    done = python(script, name, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert done.stdout == "9\n", done.stderr
    assert done.stderr.count("Kernels cannot be cached") == 1
    assert list(tmp_path.rglob("*.nbi")) == []


def test_the_tested_numba_spares_the_reference_counts():
    assert UNCOUNTED == {"_nrt": False}
