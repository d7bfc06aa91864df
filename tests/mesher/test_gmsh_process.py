"""Our Gmsh and the caller's do not meet, and ours cannot take the caller down."""

import os
import signal
import threading

import gmsh
import numpy as np
import psutil
import pytest
from support import ROOT, grain_cell

import dolfinx_hmm as hmm
from dolfinx_hmm.mesher.process import Gmsh, GmshError, gmsh_model

DEVICE = ROOT / "tests/data/meshes/device.geo"


def our_meshes(folder):
    hmm.write_example("own-law", folder)
    example = np.frombuffer((folder / "device.msh").read_bytes(), dtype=np.uint8)
    return grain_cell().arrays.points, hmm.read_mesh(DEVICE).mesh.geometry.x.copy(), example


def test_options_leak_neither_way(tmp_path):
    alone = our_meshes(tmp_path / "alone")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        theirs = {"ScalingFactor": 1e-3, "MeshSizeMax": 77, "RecombineAll": 1, "MeshSizeFactor": 3}
        for name, value in theirs.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.write(str(tmp_path / "before.opt"))
        assert all(map(np.array_equal, alone, our_meshes(tmp_path / "beside")))
        gmsh.write(str(tmp_path / "after.opt"))
    finally:
        gmsh.finalize()
    assert (tmp_path / "before.opt").read_text() == (tmp_path / "after.opt").read_text()


def test_our_own_options_do_not_reach_the_next_mesh():
    with gmsh_model() as ours:
        ours.option.setNumber("Mesh.MeshSizeFactor", 3)
    with gmsh_model() as ours:
        assert ours.option.getNumber("Mesh.MeshSizeFactor") == 1


def test_a_time_limit_does_not_reach_the_next_mesh():
    with gmsh_model(time_limit=100) as ours:
        process = ours._process
    process.started -= 200
    with gmsh_model() as ours:
        assert ours._process is process


def test_a_crash_is_an_input_error():
    with pytest.raises(GmshError, match="crashed"), gmsh_model() as ours:
        child = ours._process.child
        maps = [part.path for part in psutil.Process(child.pid).memory_maps()]
        assert any("libgmsh" in p for p in maps) and not any("mpi4py" in p for p in maps)
        child.kill()
        ours.model.list()
    assert len(grain_cell().arrays.tags) > 50


def test_ctrl_c_stops_a_script_that_never_ends(tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    (tmp_path / "loop.geo").write_text("For i In {0:1e15}\nx = i;\nEndFor\n")
    with pytest.raises(KeyboardInterrupt), gmsh_model(script_folder=tmp_path) as ours:
        child = ours._process.child
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        ours.merge("loop.geo")
    assert child.poll() is not None


def test_a_mesh_that_gmsh_could_not_write_whole_is_an_error(tmp_path, monkeypatch):
    call = Gmsh.__call__

    def on_a_full_disk(self, *arguments, **keywords):
        answer = call(self, *arguments, **keywords)
        if self._name == "gmsh.write":
            os.truncate(arguments[0], 4096)
        return answer

    monkeypatch.setattr(Gmsh, "__call__", on_a_full_disk)
    with pytest.raises(OSError, match="No space left"):
        hmm.write_example("smc", tmp_path)
    assert not list(tmp_path.iterdir())
