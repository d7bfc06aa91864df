"""Fields that go into a problem, and those that come out of a run."""

from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from machines import cage_motor, magnet_motor
from support import (
    BUILD,
    DATA_SHEET_STEEL,
    DEPTH,
    HEIGHT,
    IRON,
    LIMB,
    NO_FIELDS,
    coil_on_core,
    error,
    grain_cell,
    limb,
    sheet_cell,
    small_device,
)
from test_forms import COPPER, pot
from test_terms import STRATEGIES, bar

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid

RUN = {"end": 4e-6, "steps": 4}


def changed(problem, **changes):
    """The same device on the same mesh, with some arguments replaced or added to."""
    given = problem.given
    arguments = {
        name: getattr(given, name) for name in ("formulation", "degree", "depth", "motion")
    }
    for name in ("regions", "sources", "boundaries", "circuit"):
        arguments[name] = {**getattr(given, name), **changes.pop(name, {})}
    return hmm.Problem(given.mesh, given.tags, given.facet_tags, **arguments | changes)


def by_region(problem, values):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(problem.mesh, ("DG", 0)))
    function.x.array[:] = [values.get(tag, np.nan) for tag in problem.tags]
    return function


def integral(expression, mesh):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(expression * ufl.dx(mesh)))


def test_a_conductivity_field_equals_two_materials_and_is_read_at_each_run():
    law = hmm.Linear(100)
    two = small_device((hmm.Material(law, 1e6), hmm.Material(law, 5e6)))
    sigma = by_region(two, {3: 2e6, 4: 2e6})
    one = changed(two, regions=dict.fromkeys([3, 4], hmm.Material(law, sigma)))
    expected, forms = hmm.solve(two, **RUN), one.forms
    assert error(hmm.solve(one, **RUN).eddy_loss, expected.eddy_loss) > 0.1
    sigma.x.array[:] = by_region(two, {3: 1e6, 4: 5e6}).x.array
    result = hmm.solve(one, **RUN)
    assert error(result.eddy_loss, expected.eddy_loss) < 1e-9
    forms.assign(result)
    assert forms.sigma.x.array.max() == 5e6


def test_a_graded_conductor_against_a_closed_form():
    """σ grows with x, in a slow and uniform field: the loss is ∫ σ (x ∂t b)²."""
    axes = [np.linspace(0, LIMB, 41), np.linspace(0, HEIGHT, 2)]
    data = tensor_grid(axes, lambda x: np.ones(len(x)), {}).distribute(MPI.COMM_SELF)
    graded = hmm.Material(hmm.Linear(1), 1e3 * (1 + ufl.SpatialCoordinate(data.mesh)[0] / LIMB))
    sides = {
        data.boundaries["xmin"]: hmm.FluxParallel(),
        data.boundaries["xmax"]: hmm.TangentialH([0, 1e3], lambda t: t),
    }
    result = hmm.solve(
        hmm.Problem(*data[:3], regions={1: graded}, boundaries=sides), end=1, steps=3
    )
    expected = 1e3 * (1e3 * hmm.MU0) ** 2 * HEIGHT * LIMB**3 * (1 / 3 + 1 / 4)
    assert result.eddy_loss[-1] == pytest.approx(expected, rel=1e-3)


def test_a_warm_winding_against_a_closed_form():
    """Its resistivity doubles across the coil."""
    plain = limb(
        hmm.Material(hmm.Linear(100)), {2: hmm.Coil(100, 2, hmm.Sine(50), fill_factor=0.5)}
    )
    across = (ufl.SpatialCoordinate(plain.mesh)[0] - LIMB) / BUILD
    warm = changed(plain, regions={2: hmm.Material(hmm.Linear(1), 5.8e7 / (1 + across))})
    result = hmm.solve(warm, period="auto", steps=16)
    ohms = 100**2 * DEPTH * 1.5 / (0.5 * 5.8e7 * BUILD * HEIGHT)
    assert result.summary["windings"]["2"]["resistance"] == pytest.approx(ohms)
    heat = result.functions["heat_density"].x.array[warm.tags == 2]
    x = dolfinx.mesh.compute_midpoints(warm.mesh, 2, warm.elements(2).astype(np.int32))[:, 0]
    squared = (100 * 2 / (BUILD * HEIGHT)) ** 2 / 2
    assert error(heat, squared * (1 + (x - LIMB) / BUILD) / (0.5 * 5.8e7)) < 1e-9


def test_a_field_of_currents_against_a_closed_form():
    """j rises from zero across the coil, so the limb has h = ∫ j dx."""
    plain = limb(hmm.Material(hmm.Linear(100)), {2: hmm.Source(1, hmm.Sine(50))}, degree=2)
    across = (ufl.SpatialCoordinate(plain.mesh)[0] - LIMB) / BUILD
    source = hmm.Source(1e6 * across, hmm.Sine(50), turns=10)
    problem = changed(plain, sources={2: source}, regions={2: COPPER})
    result = hmm.solve(problem, end=5e-3, steps=2)
    h = result.functions["h"].x.array.reshape(-1, 3)[problem.tags == 1, 1]
    assert np.abs(h) == pytest.approx(1e6 * BUILD / 2)
    assert result.current_2[-1] == pytest.approx(1e6 * BUILD * HEIGHT / 2 / 10)
    assert result.ohmic_loss[-1] == pytest.approx(1e12 / 3 * BUILD * HEIGHT * DEPTH / 5.8e7)
    assert error(result.voltage_2 * result.current_2, result.input_power) < 1e-9


@pytest.mark.filterwarnings("ignore:.*free of divergence")
def test_a_field_of_currents_in_3d_equals_a_path():
    sources = {3: hmm.Source(1e7, hmm.Sine(2e3), path=hmm.Circular())}
    with_path = bar(hmm.Material(hmm.Linear(50), 2e6), gdim=3, sources=sources)
    x, y, _ = ufl.SpatialCoordinate(with_path.mesh)
    circling = 1e7 * ufl.as_vector([-y, x, 0]) / ufl.sqrt(x**2 + y**2)
    with_field = changed(with_path, sources={3: hmm.Source(circling, hmm.Sine(2e3))})
    in_copper = hmm.solve(changed(with_field, regions={3: COPPER}), end=5e-4, steps=16).summary
    assert not any("thick" in words for words in in_copper["warnings"])
    with pytest.warns(hmm.ModelWarning, match="free of divergence"):
        found, expected = (hmm.solve(p, end=1e-4, steps=2) for p in (with_field, with_path))
    assert error(found.eddy_loss, expected.eddy_loss) < 1e-8
    assert error(found.functions["j"].x.array, expected.functions["j"].x.array) < 1e-8


def test_a_magnetization_field_in_a_machine():
    supply = hmm.ThreePhaseCurrent(list("abc"), 10, lead=20)
    radial = magnet_motor(supply)
    x = ufl.SpatialCoordinate(radial.given.mesh)
    with_field = changed(radial, regions={30: hmm.Region(hmm.Magnet(1.1), magnetization=7 * x)})
    found, expected = (hmm.solve(p, end=1e-3, steps=2) for p in (with_field, radial))
    assert error(found.torque, expected.torque) < 1e-9


@pytest.mark.parametrize("strategy", STRATEGIES, ids=["monolithic", "relaxation"])
def test_a_law_reads_a_field_at_each_gauss_point(strategy):
    def problem(law):
        material = hmm.Material(hmm.WithExcessLoss(law, 0.1), 5e6)
        return changed(plain, regions={3: material, 4: grain_cell(material)})

    def warm(x, T):
        return hmm.Brauer(388 * (1 + T), 0.3774, 2.97)

    plain = small_device(IRON, degree=2)
    temperature = dolfinx.fem.Function(dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 2)))
    temperature.interpolate(lambda x: 1e7 * x[0] * x[1])
    by_position = hmm.Varying(lambda x: warm(x, 1e7 * x[..., 0] * x[..., 1]))
    found, expected = (
        hmm.solve(problem(law), strategy, end=2e-6, steps=2)
        for law in (hmm.Varying(warm, {"T": temperature}), by_position)
    )
    assert error(found.core_loss, expected.core_loss) < 1e-8


def test_a_field_may_be_on_a_submesh_or_a_constant():
    plain = small_device(hmm.Material(hmm.Linear(100), 3e6))
    core = np.flatnonzero(plain.tags > 2).astype(np.int32)
    part = dolfinx.mesh.create_submesh(plain.mesh, 2, core)[0]
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(part, ("Lagrange", 1)))
    function.x.array[:] = 3e6
    expected = hmm.solve(plain, **RUN)
    constants = dolfinx.fem.Constant(plain.mesh, 3e6), ufl.as_vector([3e6] * 3)
    for sigma in (function, function * ufl.Identity(3), *constants):
        material = hmm.Material(hmm.Linear(100), sigma)
        found = hmm.solve(changed(plain, regions={3: material, 4: material}), **RUN)
        assert error(found.eddy_loss, expected.eddy_loss) < 1e-9
    with pytest.raises(hmm.InputError, match="Region '1': conductivity is not on a mesh"):
        changed(plain, regions={1: hmm.Material(hmm.Linear(1), function)})


PLAIN = small_device(IRON)
X = ufl.SpatialCoordinate(PLAIN.mesh)
OTHER = ufl.SpatialCoordinate(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2))


def conducting(sigma, **options):
    return {"regions": {3: hmm.Material(hmm.Linear(1), sigma, **options)}}


def magnetized(along):
    return {"regions": {3: hmm.Region(hmm.Magnet(1), magnetization=along)}}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: conducting(X[0] - 1e-4), r"Region '3': conductivity must be positive.* at \("),
        (lambda: conducting(ufl.ln(X[0] - 1e-4)), "must be finite"),
        (lambda: conducting(X), r"must have the shape \(\) or"),
        (lambda: conducting(1 + OTHER[0]), "not on a mesh that has its region's elements"),
        (lambda: conducting(X[0] + OTHER[0]), "on several meshes"),
        (lambda: conducting(1 + X[0], temperature=80), "takes no temperature"),
        (lambda: {"regions": {3: grain_cell(conducting(1 + X[0])["regions"][3])}}, "constant"),
        (lambda: magnetized(ufl.conditional(X[0] > 1e-4, 1, 0) * X), "not zero"),
        (lambda: magnetized(ufl.as_vector([X[0], 0, 1])), "along x and y"),
        (lambda: {"sources": {2: hmm.Source(X, hmm.Sine(1))}}, "must be a number"),
        (lambda: {"sources": {2: hmm.Coil(1, 1, hmm.Sine(1), direction=X[0])}}, "for a Source"),
        (
            lambda: {"regions": {3: hmm.Material(hmm.Varying(max, {"T": [1.0]}))}},
            "T must be a Function",
        ),
    ],
)
def test_wrong_fields_get_plain_messages(make, words):
    with pytest.raises(hmm.InputError, match=words):
        hmm.solve(changed(PLAIN, **make()), end=1e-6, steps=1)


def test_another_field_is_not_resumed(tmp_path):
    sigma = by_region(PLAIN, {3: 1e6})
    sigma.x.array[PLAIN.elements(3)[0]] = 2e6
    problem = changed(PLAIN, **conducting(sigma))
    hmm.solve(problem, out=tmp_path, **RUN)
    assert hmm.solve(problem, out=tmp_path, resume=True, **RUN).converged
    sigma.x.array[PLAIN.elements(3)[1]] = 1.5e6
    with pytest.raises(hmm.InputError, match="of region 3, conductivity"):
        hmm.solve(problem, out=tmp_path, resume=True, **RUN)


@settings(max_examples=8)
@given(st.lists(st.floats(1e3, 1e7), min_size=8, max_size=8))
def test_each_element_gets_its_own_conductivity(values):
    sigma = by_region(PLAIN, {})
    sigma.x.array[PLAIN.elements(3)] = values
    found = changed(PLAIN, **conducting(sigma)).forms.sigma.x.array
    assert found[PLAIN.elements(3)] == pytest.approx(values)


def choke():
    coils = {2: hmm.Turns(100), 3: hmm.Turns(30, fill_factor=0.3)}
    circuit = {
        "mains": hmm.VoltageSource(["a", "0"], 10, hmm.Sine(50)),
        "both": hmm.Winding(["a", "0"], {2: 1, 3: 1}),
    }
    plain = limb(sheet_cell(DATA_SHEET_STEEL, dim=3, layers=4), coils, circuit=circuit, copies=2)
    return changed(plain, regions={2: COPPER, 3: COPPER}, copies=2)


def motor():
    supply = hmm.ThreePhaseCurrent(list("abc"), 10, lead=0)
    return magnet_motor(supply, magnet=hmm.Magnet(1.1, conductivity=7e5))


DEVICES = {
    "choke": (choke, {"period": "auto", "steps": 16}),
    "3D": (coil_on_core, {"end": 3e-3, "steps": 3}),
    "revolved": (pot, {"end": 2e-5, "steps": 8}),
    "quadratic": (lambda: small_device(IRON, degree=2), RUN),
    "motor": (motor, {"end": 1e-3, "steps": 4}),
    "cage": (lambda: cage_motor(0.1), {"end": 4e-3, "steps": 4}),
}


@pytest.mark.parametrize("name", DEVICES)
def test_the_heat_is_the_whole_loss_and_stored_fields_are_functions(name, tmp_path):
    make, run = DEVICES[name]
    problem = make()
    result = hmm.solve(problem, out=tmp_path, **run)
    heat = result.functions["heat_density"]
    ring = 2 * np.pi * ufl.SpatialCoordinate(problem.mesh)[0] if name == "revolved" else 1
    means = result.summary["means"]
    printed = means["iron_loss"] + means["magnet_loss"] + means["winding_loss"]
    assert problem.scale * integral(ring * heat, problem.mesh) == pytest.approx(printed, rel=1e-9)
    assert name == "quadratic" or means["winding_loss"] > 1e-4 * printed

    loaded = hmm.Result.load(tmp_path)
    for stored in (result.functions_at(), loaded.functions_at(mesh=problem.mesh)):
        assert stored.keys() == result.functions.keys()
        for field, function in result.functions.items():
            assert stored[field].function_space.mesh is problem.mesh
            assert (
                np.abs(stored[field].x.array - function.x.array).max()
                <= 1e-6 * np.abs(function.x.array).max()
            )
    anew = loaded.functions_at()
    for field in ("a", "b"):
        squares = [integral(f**2, f.function_space.mesh) for f in (anew[field], stored[field])]
        assert squares[0] == pytest.approx(squares[1], rel=1e-5)


def test_functions_at_an_earlier_time():
    whole = hmm.solve(coil_on_core(), end=4e-3, steps=4, store=hmm.Store(every=2))
    half = hmm.solve(coil_on_core(), end=2e-3, steps=2)
    earlier = whole.functions_at(2e-3)
    assert "heat_density" not in earlier
    assert error(earlier["b"].x.array, half.functions["b"].x.array) < 1e-5
    wrong = ufl.curl(earlier["a"]) - earlier["b"]
    mesh = earlier["a"].function_space.mesh
    assert integral(wrong**2, mesh) < 1e-10 * integral(earlier["b"] ** 2, mesh)
    with pytest.raises(hmm.InputError, match=r"No fields were stored at t = 0\.001"):
        whole.functions_at(1e-3)
    with pytest.raises(hmm.InputError, match="not the one that the run was on"):
        whole.functions_at(mesh=PLAIN.mesh)
    with pytest.raises(hmm.InputError, match="stored no fields"):
        hmm.solve(PLAIN, store=NO_FIELDS, **RUN).functions_at()


def test_xdmf_fields_are_one_series_with_their_times(tmp_path, monkeypatch):
    expected = hmm.solve(PLAIN, **RUN)
    monkeypatch.setattr("dolfinx_hmm.march.fields.is_large", lambda *_: True)
    result = hmm.solve(PLAIN, out=tmp_path, **RUN)
    for file, times in (("device.xdmf", result.time[1:]), ("fields/device_000002.xdmf", [2e-6])):
        (series,) = ElementTree.parse(tmp_path / file).find("Domain")
        series = series.findall("Grid")
        assert [float(grid.find("Time").get("Value")) for grid in series] == pytest.approx(times)
        for grid in series:
            assert len(grid.findall("Topology")) == 1 and len(grid.findall("Attribute")) >= 7
            for item in grid.iter("DataItem"):
                assert ((tmp_path / file).parent / item.text.split(":")[0]).is_file()
    for name in ("a", "b"):
        found, wanted = (run.functions_at(2e-6)[name].x.array for run in (result, expected))
        assert error(found, wanted) < 1e-6
    hmm.solve(PLAIN, out=tmp_path, overwrite=True, store=NO_FIELDS, **RUN)
    assert not list(tmp_path.rglob("*.xdmf"))
