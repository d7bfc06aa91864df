"""Users' own terms and outputs."""

import json
import math
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx.fem import Constant
from machines import MOVING, cage_motor, magnet_motor
from support import (
    BRAUER,
    HEIGHT,
    LIMB,
    error,
    grain_cell,
    limb,
    python,
    small_device,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.macro.equations import StepEquations

SIGMA = 2e6
LINEAR = hmm.Linear(50)
STRATEGIES = [hmm.Monolithic(tolerance=1e-10), hmm.WaveformRelaxation(windows=2, tolerance=1e-10)]


def in_bar(f):
    """With the built-in rule. Round an axis, no rule is exact."""
    return f.dx(2, degree=2 * f.unknown.ufl_element().embedded_superdegree)


def eddy_currents(f):
    return SIGMA * ufl.inner(f.rate, f.v) * in_bar(f)


def joule_loss(f):
    return SIGMA * ufl.inner(f.rate, f.rate) * in_bar(f)


def bar(core, formulation=None, gdim=2, **options):
    """A bar (2) in a coil (3), or beside a strip of current."""

    def tag(x):
        reach = x[:, :2].max(axis=1)
        return np.select([reach < 2e-3, abs(reach - 3.5e-3) < 0.5e-3], [2, 3], 1)

    axes = [np.linspace(0, 6e-3, 7)] * 2 + [np.linspace(0, 2e-3, 3)] * (gdim - 2)
    data = tensor_grid(axes, tag, {}, simplices=True).distribute(MPI.COMM_SELF)
    path = hmm.Circular() if gdim == 3 or formulation == "in_plane" else None
    walls = ["xmin", "ymin"] if path else ["xmax"]
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: core, 3: hmm.AIR},
        **{"sources": {3: hmm.Coil(10, 1, hmm.Sine(2e3), path=path)}} | options,
        boundaries={data.boundaries[name]: hmm.FluxParallel() for name in walls},
        boundary_names=data.boundaries,
        formulation=formulation,
    )


@pytest.mark.parametrize(
    "shape",
    [
        {"depth": 0.1, "copies": 2},
        {"degree": 2},
        {"formulation": "axisymmetric"},
        {"formulation": "in_plane"},
        {"gdim": 3},
    ],
    ids=str,
)
def test_an_eddy_current_term_equals_the_built_in_one(shape):
    run = {"strategy": STRATEGIES[0], "end": 4e-4, "steps": 8, "scheme": "bdf2"}
    built_in = hmm.Region(hmm.Material(LINEAR, SIGMA), net_current="free")
    on_edges = shape.get("formulation") == "in_plane" or "gdim" in shape
    expected = hmm.solve(bar(built_in.content if on_edges else built_in, **shape), **run)
    own = {"terms": [eddy_currents], "outputs": {"joule": joule_loss}}
    found = hmm.solve(bar(hmm.Material(LINEAR), **shape, **own), **run)
    assert error(found.joule, expected.eddy_loss) < 1e-6
    assert error(found.term_power, expected.eddy_loss) < 1e-6
    assert error(found.flux_linkage_3, expected.flux_linkage_3) < 1e-6
    assert error(found.term_power + found.magnetic_power, found.input_power) < 1e-6
    assert found.summary["means"]["joule"] == pytest.approx(expected.summary["means"]["eddy_loss"])


def test_the_search_steers_a_terms_slow_eddy_currents():
    """They take several periods to decay, on a bias that no symmetry removes."""
    coil = {3: hmm.VoltageCoil(10, 5, hmm.Offset(hmm.Sine(5e4), 0.2), resistance=2.0)}
    built_in = hmm.Region(hmm.Material(LINEAR, SIGMA), net_current="free")
    expected = hmm.solve(bar(built_in, sources=coil), period="auto", steps=16)
    problem = bar(hmm.Material(LINEAR), sources=coil, terms=[eddy_currents])
    found = hmm.solve(problem, period="auto", steps=16)
    assert error(found.term_power, expected.eddy_loss) < 2e-3
    assert found.summary["periods"] <= expected.summary["periods"] + 1


def saturation(f):
    """What Brauer's law has beyond its first term."""
    reluctivity = 0.3774 * ufl.exp(2.97 * ufl.inner(f.b, f.b))
    return reluctivity * ufl.inner(f.b, f.curl_v) * f.dx(4)


@pytest.mark.parametrize("strategy", STRATEGIES, ids=["monolithic", "relaxation"])
def test_a_nonlinear_term_equals_the_law(strategy):
    first_term = hmm.Material(hmm.Linear(1 / (388 * hmm.MU0)))
    run = {"end": 5e-6, "steps": 4}
    expected = hmm.solve(small_device((grain_cell(), hmm.Material(BRAUER)), 2e10), strategy, **run)
    problem = small_device((grain_cell(), first_term), 2e10, terms=[saturation])
    found = hmm.solve(problem, strategy, **run)
    without = hmm.solve(small_device((grain_cell(), first_term), 2e10), **run)
    assert error(found.eddy_loss, expected.eddy_loss) < 1e-7
    assert error(without.eddy_loss, expected.eddy_loss) > 1e-2


@pytest.mark.parametrize("options", [{}, {"response": "frozen", "tolerance": 1e-4}], ids=str)
def test_relaxation_counts_a_terms_power(options):
    def shield(f):
        return 1e6 * f.rate * f.v * f.dx(4)

    built_in = hmm.Region(hmm.Material(LINEAR, 1e6), net_current="free")
    problems = (
        small_device((grain_cell(), built_in), 4e9),
        small_device((grain_cell(), hmm.Material(LINEAR)), 4e9, terms=[shield]),
    )
    strategy = hmm.WaveformRelaxation(**options)
    expected, found = (hmm.solve(p, strategy, end=4e-6, steps=4) for p in problems)
    assert error(found.term_power, expected.eddy_loss_4) < 1e-3
    assert found.summary["wr_iterations"] == expected.summary["wr_iterations"]


def test_a_term_may_be_zero():
    problems = bar(hmm.AIR), bar(hmm.AIR, terms=[lambda f: 0.0 * f.rate * f.v * f.dx(2)])
    without, found = (hmm.solve(problem, end=1e-4, steps=1) for problem in problems)
    assert error(found.magnetic_energy, without.magnetic_energy) < 1e-12


def test_a_nonlinear_term_converges_quadratically(monkeypatch):
    sizes, correction = [], StepEquations.correction

    def noting(self, point, goal):
        self._jacobian.system.forget()  # An old factor would hide the order.
        found = correction(self, point, goal)
        sizes.append(np.linalg.norm(found.step) / np.linalg.norm(point.x + found.step))
        return found

    monkeypatch.setattr(StepEquations, "correction", noting)

    def power_law(f):
        return 5e6 * (1 + (f.rate / 30) ** 2) * f.rate * f.v * f.dx((3, 4))

    problem = small_device(hmm.Material(hmm.Linear(100)), terms=[power_law])
    hmm.solve(problem, hmm.Monolithic(tolerance=1e-13), end=5e-6, steps=1)
    near = np.array([size for size in sizes if 1e-13 < size < 0.05])
    assert len(near) >= 3 and (near[1:] < 30 * near[:-1] ** 2).all()


def test_a_source_and_a_boundary_term_against_a_closed_form():
    """A sheet of current on a limb, whose other face has h = −a / (μ0 length)."""
    length, amplitude = 0.01, 300.0

    def sheet(f):
        return -amplitude * ufl.sin(100 * f.t) * f.v * f.ds(f.boundaries["xmax"])

    def mixed(f):
        return f.a * f.v / (hmm.MU0 * length) * f.ds(f.boundaries["xmin"])

    axes = [np.linspace(0, LIMB, 4), np.linspace(0, HEIGHT, 2)]
    data = tensor_grid(axes, lambda x: np.ones(len(x)), {}).distribute(MPI.COMM_SELF)
    problem = hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR},
        boundary_names=data.boundaries,
        terms=[sheet, mixed],
        outputs={"mean_a": lambda f: f.a / (LIMB * HEIGHT) * f.dx, "one": lambda f: 1 * f.ds},
    )
    result = hmm.solve(problem, end=0.01, steps=5)
    h = amplitude * np.sin(100 * result.time)
    assert error(result.mean_a, hmm.MU0 * h * (length + LIMB / 2)) < 1e-8
    assert result.one == pytest.approx(2 * (LIMB + HEIGHT))
    with pytest.raises(hmm.InputError, match="Give steps"):
        hmm.solve(problem, end=0.01)
    with pytest.raises(hmm.InputError, match="does not repeat after the period"):
        hmm.solve(problem, period=0.02, steps=8)
    assert hmm.solve(problem, period=2 * np.pi / 100, steps=8).converged
    alone = hmm.Problem(
        *data[:3], regions={1: hmm.AIR}, boundary_names=data.boundaries, terms=[sheet]
    )
    with pytest.raises(hmm.InputError, match=r"no return path.*a term's"):
        hmm.solve(alone, end=0.01, steps=5)


def test_a_terms_current_must_close():
    def loose(f):
        return -1e6 * f.v[2] * f.dx(2)

    with pytest.raises(hmm.InputError, match=r"no return path.*a term's"):
        hmm.solve(bar(hmm.AIR, gdim=3, terms=[loose]), end=1e-4, steps=1)


def test_measures_go_round_the_axis():
    outputs = {"volume": lambda f: 1 * f.dx(2), "skin": lambda f: (1 + 0 * f.t * f.a) * f.ds}
    result = hmm.solve(bar(hmm.AIR, "axisymmetric", outputs=outputs), end=1e-4, steps=1)
    assert result.volume == pytest.approx(np.pi * 2e-3**3)
    assert result.skin == pytest.approx(4 * np.pi * 6e-3**2, rel=0.02)


def test_a_machine_keeps_its_groups():
    def in_bars(f):
        return 1 * f.dx(MOVING)

    result = hmm.solve(cage_motor(0.1, outputs={"bars": in_bars}), end=1e-4, steps=1)
    area = 16 * np.sin(np.radians(3.75)) * (0.03**2 - 0.026**2)
    assert result.bars[0] == pytest.approx(0.05 * area)
    given = magnet_motor().given.mesh
    with pytest.raises(hmm.InputError, match=r"another mesh.*gap"):
        magnet_motor(outputs={"area": lambda f: 1 * ufl.dx(given)})


def elsewhere():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))


def on_space(f, degree):
    return dolfinx.fem.functionspace(f.mesh, ("Lagrange", degree))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": [joule_loss]}, "term 'joule_loss'.*rank 0, not 1"),
        ({"terms": [lambda f: ufl.TrialFunction(on_space(f, 1)) * f.v * f.dx]}, "number 1.*rank 2"),
        ({"outputs": {"x": eddy_currents}}, "output 'x'.*rank 1, not 0"),
        ({"terms": [lambda f: f.a * f.v]}, "Multiply an expression by f.dx"),
        ({"terms": [lambda f: math.cos(50 * f.t) * f.v * f.dx]}, "takes f.t for a number"),
        ({"terms": [lambda f: hmm.Sine(50)(f.t.value) * f.v * f.dx]}, "takes f.t for a number"),
        ({"outputs": {"x": lambda f: Constant(f.mesh, float(f.t)) * f.dx}}, "takes f.t for a"),
        ({"terms": [lambda f: None]}, "returns a NoneType"),
        ({"terms": [lambda f: (f.a + f.v) * f.dx]}, "Each of its summands"),
        ({"terms": [lambda f: f.a * f.dx + f.v * f.dx]}, "Each of its summands"),
        ({"terms": [lambda f: elsewhere() * f.v * f.dx]}, "another mesh"),
        ({"terms": [lambda f: ufl.TestFunction(on_space(f, 2)) * f.dx]}, "not the device's"),
        ({"terms": [lambda f: f.v * f.dx(7)]}, r"group 7 has no elements.*\[1, 2, 3\]"),
        ({"terms": [lambda f: f.v * f.dx((2, 7))]}, "group 7 has no elements"),
        ({"terms": [lambda f: f.v * f.ds(70)]}, "group 70 has no outer facets"),
        ({"terms": [lambda f: ufl.avg(f.v) * ufl.dS]}, "f.dx and f.ds only"),
        ({"terms": [lambda f: f.b * f.v * f.dx]}, r"test_terms.py, line \d+.*scalar"),
        ({"terms": [lambda f: f.h]}, "no attribute 'h'"),
        ({"terms": [lambda f: ufl.sqrt(abs(f.rate)) * f.v * f.dx]}, "not finite at rest"),
        ({"terms": eddy_currents}, "a list of functions"),
        ({"outputs": [joule_loss]}, "a dict of functions"),
        ({"outputs": {"=1+1": joule_loss}}, "letters, digits"),
        ({"outputs": {"eddy_loss_2": joule_loss}}, "like a built-in column"),
        ({"outputs": {"ohmic_loss": joule_loss}}, "like a built-in column"),
        ({"outputs": {"converged": joule_loss}}, "like a built-in column"),
    ],
)
def test_wrong_forms_get_plain_messages(options, words):
    with pytest.raises(hmm.InputError, match=f"(?s){words}"):
        hmm.solve(bar(hmm.AIR, **options), end=1e-4, steps=1)


def test_another_term_is_not_resumed(tmp_path):
    def run(factor=1.0, outputs=None):
        terms = [lambda f: factor * eddy_currents(f)]
        problem = bar(hmm.AIR, terms=terms, outputs=outputs)
        return hmm.solve(problem, end=1e-4, steps=2, out=tmp_path, resume=True)

    run()
    assert run().converged
    for change in ({"factor": 1.0001}, {"outputs": {"joule": joule_loss}}):
        with pytest.raises(hmm.InputError, match="the terms and outputs"):
            run(**change)


class WithLargestB(hmm.Strategy):
    def __init__(self, last=1.0):
        self.last = last

    def advance(self, macro, cells, times, log):
        if times[0] > self.last:
            raise hmm.InputError("Stopped.")
        (step,) = hmm.Monolithic().advance(macro, cells, times, log)
        largest = {"largest_b": float(np.abs(macro.flux_density()).max())}
        return [replace(step, quantities=step.quantities | largest)]


def test_a_strategys_own_quantity_is_a_column(tmp_path):
    problem, run = small_device(grain_cell()), {"end": 4e-6, "steps": 4, "checkpoint_interval": 0}
    whole = hmm.solve(problem, WithLargestB(), **run)
    assert np.isnan(whole.largest_b[0]) and (np.diff(whole.largest_b[1:]) > 0).all()
    assert whole.summary["means"]["largest_b"] == pytest.approx(whole.largest_b[1:].mean())
    with pytest.raises(hmm.InputError, match="Stopped"):
        hmm.solve(problem, WithLargestB(2.5e-6), out=tmp_path, **run)
    hmm.solve(problem, WithLargestB(), out=tmp_path, resume=True, **run)
    assert error(hmm.Result.load(tmp_path).largest_b[1:], whole.largest_b[1:]) < 1e-6


FORMS = """
import ufl

def eddy(f, sigma):
    return sigma * ufl.inner(f.rate, f.v) * f.dx(f.regions["core"])

def b_squared(f):
    return ufl.inner(f.b, f.b) * f.dx
"""

TABLES = """
[terms.eddy]
file = "forms.py"
parameters = { sigma = 100.0 }

[outputs.b_squared]
file = "forms.py"
"""


def test_a_case_has_them_in_its_sweeps_and_its_report(tmp_path):
    hmm.write_example("inductor", tmp_path)
    (tmp_path / "forms.py").write_text(FORMS)
    case = tmp_path / "case.toml"
    case.write_text(case.read_text() + TABLES)
    over = ["--over", "terms.eddy.parameters.sigma=100,200", "--set", "time.steps=8"]
    done = python("-m", "dolfinx_hmm", "sweep", case, "--out", tmp_path / "sweep", *over)
    assert done.returncode == 0 and "b_squared" in done.stdout, done.stderr
    table = np.genfromtxt(tmp_path / "sweep/sweep.csv", delimiter=",", names=True)
    assert table["term_power"][1] == pytest.approx(2 * table["term_power"][0], rel=0.05)
    result = hmm.Result.load(next((tmp_path / "sweep").glob("run_100*")))
    assert table["b_squared"][0] == pytest.approx(result.summary["means"]["b_squared"])
    assert f"<td>{table['b_squared'][0]:.6g}</td>" in result.report().read_text()
    assert json.dumps(result.summary["case"]["terms"]["eddy"]["function"]) == '"eddy"'


def test_a_term_that_is_odd_in_nothing_needs_no_symmetry():
    """A rectifying conductor. Its steady state is that of a long plain run."""

    def rectifier(f):
        return 3e4 * (1 + ufl.tanh(f.rate)) * f.rate * f.v * f.dx(1)

    coil = {2: hmm.VoltageCoil(200, 20, hmm.Sine(50), resistance=30.0)}
    problem = limb(hmm.Material(hmm.Linear(1000)), coil, terms=[rectifier])
    steady = hmm.solve(problem, period="auto", steps=16)
    plain = hmm.solve(problem, end=0.2, steps=160, scheme="bdf2")
    assert error(steady.current_2, plain.current_2[-17:]) < 2e-3
