"""One run at a time in a folder."""

import errno
import fcntl
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

from mpi4py import MPI

import pytest
from support import ROOT, STEEL, closed_core, command, python

import dolfinx_hmm as hmm
from dolfinx_hmm.cli import main
from dolfinx_hmm.results.lock import NAME, sole_use

CASE = str(ROOT / "tests/data/version1/case.toml")
HOLDER = """
import os, sys, pathlib, dolfinx_hmm
from dolfinx_hmm.results.lock import MPI, sole_use
with sole_use(pathlib.Path(sys.argv[1]), MPI.COMM_SELF):
    if os.fork() == 0:
        print("held", flush=True)
    sys.stdin.read()
    os._exit(0)
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path, capsys):
    run = ["run", CASE, "--out", str(tmp_path), "--quiet"]
    cell = ["cell", CASE, "--out", str(tmp_path), "--frequency", "50", "--overwrite"]
    (tmp_path / "quantities.csv").write_text("of the first run")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command("-c", HOLDER, tmp_path), **pipes) as first:
        assert first.stdout.readline() == b"held\n"
        before = contents(tmp_path)
        for words in (run, [*run, "--resume"], [*run, "--overwrite"], cell):
            assert main(words) == 2
            assert f"in use by another run (process {first.pid} " in capsys.readouterr().err
        parallel = python("-m", "dolfinx_hmm", *run, "--overwrite", ranks=2)
        assert parallel.returncode == 2 and parallel.stderr.count("in use") == 1
        assert contents(tmp_path) == before
        first.send_signal(signal.SIGKILL)
        first.wait()
        # Its forked child is still alive.
        assert main([*run, "--overwrite"]) == 0
    assert not (tmp_path / NAME).exists()


def test_a_second_thread_is_refused(tmp_path):
    second, errors = closed_core(STEEL), []

    def waveform(time):
        if (tmp_path / "summary.json").exists():
            with ThreadPoolExecutor() as pool:
                call = pool.submit(hmm.solve, second, end=1, steps=1, out=tmp_path, overwrite=True)
                errors.append(str(call.exception()))
        return time

    assert hmm.solve(closed_core(STEEL, waveform=waveform), end=1, steps=2, out=tmp_path).converged
    assert errors and all("in use by another run" in error for error in errors)


def test_a_file_system_with_no_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    def use():
        with sole_use(tmp_path, MPI.COMM_SELF):
            return (tmp_path / NAME).read_text()

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with sole_use(tmp_path, MPI.COMM_SELF), pytest.raises(hmm.InputError, match="in use"):
        use()
    pid, host, _ = (ours := use()).split()
    (tmp_path / NAME).write_text(f"{pid} {host} 1")  # An earlier process of this number.
    assert use() == ours
    (tmp_path / NAME).write_text("7 elsewhere 1")
    with pytest.warns(hmm.ModelWarning, match="in use on elsewhere"):
        use()
    assert not list(tmp_path.iterdir())


def test_a_run_that_does_not_start_leaves_no_folder(tmp_path):
    with pytest.raises(hmm.InputError, match="steps"):
        hmm.solve(closed_core(STEEL), end=1, steps=0, out=tmp_path / "a/b")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("out", ["file", "file/below"])
@pytest.mark.parametrize("words", [["run", "--overwrite"], ["cell", "--frequency", "50"]])
def test_a_file_is_no_folder(tmp_path, capsys, out, words):
    (tmp_path / "file").write_text("mine")
    assert main([words[0], CASE, "--out", str(tmp_path / out), *words[1:]]) == 2
    assert f"{tmp_path / 'file'} is a file" in capsys.readouterr().err


@pytest.mark.parametrize("readable", [True, False])
def test_the_lock_file_that_another_user_has_left(tmp_path, monkeypatch, readable):
    (theirs := tmp_path / NAME).write_text("1 x 1")
    usual = os.open

    def as_another_user(path, flags, *mode):
        foreign = theirs.exists() and theirs.read_text() == "1 x 1"
        if path == theirs and foreign and (flags & os.O_RDWR or not readable):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return usual(path, flags, *mode)

    monkeypatch.setattr(os, "open", as_another_user)
    with theirs.open() as held, pytest.raises(hmm.InputError, match="in use" if readable else NAME):
        fcntl.flock(held, fcntl.LOCK_EX)
        sole_use(tmp_path, MPI.COMM_SELF).__enter__()
    if readable:
        with sole_use(tmp_path, MPI.COMM_SELF):
            assert theirs.read_text().startswith(f"{os.getpid()} ")
