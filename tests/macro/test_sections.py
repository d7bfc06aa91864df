"""2D devices with 3D cells, and bodies of revolution."""

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import jv
from support import (
    LINEAR_STEEL,
    NO_FIELDS,
    cell_of,
    disagreement,
    error,
    imbalance,
    sheet_cell,
    sheet_permeability,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import subdivided, tensor_grid

STRATEGIES = [hmm.Monolithic(), hmm.WaveformRelaxation()]


def last_period(values, steps):
    return values[-steps:].mean()


@pytest.mark.parametrize("degrees", [0, 35, 90])
def test_sheets_along_the_depth_match_the_closed_form_in_any_direction(degrees):
    h = 100 * hmm.rotation(degrees)[:2, 0]
    problem = stack_block(sheet_cell(LINEAR_STEEL, dim=3), h, hmm.Sine(400))
    result = hmm.solve(problem, end=5e-3, steps=240, scheme="bdf2", store=NO_FIELDS)
    exact = -np.pi * 400 * sheet_permeability(400).imag * 100**2 * 16e-6
    assert last_period(result.eddy_loss, 120) == pytest.approx(exact, rel=3e-3)
    assert result.summary["cells"][0]["description"] == "sheets of 0.5 mm, stacked along the depth"


def corner_core(depth=None):
    """A quarter of a window frame around a coil, in 2D or extruded between flux-parallel walls."""
    axis = np.array([0, 3, 4, 6, 8, 12]) * 1e-3
    axes = [axis, axis] + ([np.array([0, depth])] if depth else [])

    def tag(x):
        reach = x[:, :2].max(axis=1)
        return np.select([reach < 3e-3, abs(reach - 6e-3) < 2e-3], [3, 2], 1)

    data = tensor_grid(axes, tag, {}).distribute(MPI.COMM_SELF)
    walls = [tag for name, tag in data.boundaries.items() if name not in ("xmin", "ymin")]
    coil = hmm.Coil(10, 10.0, hmm.Sine(400), direction=[0, 0, 1] if depth else 1)
    return data, {
        "regions": {1: hmm.AIR, 2: sheet_cell(dim=3, layers=6), 3: hmm.AIR},
        "sources": {3: coil},
        "boundaries": dict.fromkeys(walls, hmm.FluxParallel()),
    }


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_section_equals_the_extruded_device_in_saturation(strategy):
    run = {"end": 1e-3, "steps": 6}
    data, parts = corner_core(0.02)
    solid = hmm.solve(hmm.Problem(*data[:3], **parts, copies=4), **run)
    data, parts = corner_core()
    flat = hmm.solve(hmm.Problem(*data[:3], **parts, depth=0.02, copies=4), strategy, **run)
    assert np.linalg.norm(flat.device(6e-4)["b"], axis=1).max() > 1.7
    assert disagreement(flat, solid) < 1e-4 and imbalance(flat) < 1e-6
    assert error(flat.voltage_3, solid.voltage_3) < 1e-4
    per_metre = hmm.solve(hmm.Problem(*data[:3], **parts), **run)
    assert per_metre.per_metre and not flat.per_metre
    assert error(0.08 * per_metre.eddy_loss, solid.eddy_loss) < 1e-4


@pytest.mark.parametrize(("formulation", "h"), [("out_of_plane", [1e3, 300]), ("in_plane", 1e3)])
def test_a_3d_laminate_that_stands_upright_equals_the_2d_one(formulation, h):
    upright = hmm.Region(sheet_cell(dim=3, layers=6), orientation=hmm.rotation(90, [1, 0, 0]))
    results = [
        hmm.solve(stack_block(c, h, hmm.Sine(400), None, formulation), end=1e-3, steps=4)
        for c in (upright, sheet_cell(layers=6))
    ]
    assert disagreement(*results) < 1e-5


def revolved(radii, heights, tag, regions, walls=(), field=None, comm=MPI.COMM_SELF, **options):
    simplices = options.pop("simplices", True)
    axes = [np.asarray(radii), np.asarray(heights)]
    data = tensor_grid(axes, tag, {}, simplices=simplices).distribute(comm)
    boundaries = {data.boundaries[name]: hmm.FluxParallel() for name in walls}
    boundaries |= {data.boundaries["xmax"]: field} if field else {}
    return hmm.Problem(
        *data[:3], regions=regions, boundaries=boundaries, formulation="axisymmetric", **options
    )


@pytest.mark.parametrize(
    ("simplices", "degree", "n"), [(True, 1, 40), (False, 1, 40), (True, 2, 8)]
)
def test_a_rod_in_a_solenoid_matches_bessel_functions(simplices, degree, n):
    radius, height, mu, sigma, omega = 5e-3, 2e-4, 50 * hmm.MU0, 5e6, 2 * np.pi * 400
    problem = revolved(
        subdivided([0, radius, 6e-3, 8e-3], [n, 1, 4]),
        [0, height],
        lambda x: 1 + np.searchsorted([radius, 6e-3], x[:, 0]),
        {1: hmm.Material(hmm.Linear(50), sigma), 2: hmm.AIR, 3: hmm.AIR},
        sources={3: hmm.Coil(2, 0.1, hmm.Sine(400))},
        simplices=simplices,
        degree=degree,
    )
    store = hmm.Store(steps=[], probes={"axis": [0, 1e-4], "gap": [5.5e-3, 1e-4]})
    result = hmm.solve(problem, end=0.0175, steps=840, scheme="bdf2", store=store)
    h, k = 0.2 / height, np.sqrt(-1j * omega * mu * sigma)
    mean_mu = mu * 2 * jv(1, k * radius) / (k * radius * jv(0, k * radius))
    exact = -omega / 2 * mean_mu.imag * h**2 * np.pi * radius**2 * height
    assert last_period(result.eddy_loss, 120) == pytest.approx(exact, rel=5e-3)
    wave = np.exp(1j * omega * result.time[-120:])
    assert error(result.b_axis_y[-120:], (mu * h / jv(0, k * radius) * wave).imag) < 0.2 / n
    assert error(result.b_gap_y[-120:], hmm.MU0 * h * wave.imag) < 1e-3
    assert imbalance(result) < 1e-8 and not result.per_metre


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("dim", [2, 3])
def test_a_uniform_field_in_revolved_cells_is_exact_on_any_mesh(dim, strategy):
    """Sheets along the axis: wound, or as a fan. They behave as in a block of the same volume."""
    cell, wave, run = sheet_cell(dim=dim, layers=6), hmm.Sine(400), {"end": 1e-3, "steps": 4}
    region = hmm.Region(cell, orientation=hmm.rotation(90) if dim == 2 else None)
    field, axis = hmm.TangentialH([0, 1e3], wave), np.array([0, 1e-3, 4e-3])
    rod = revolved(axis, axis, lambda x: 1 + 0 * x[:, 0], {1: region}, field=field)
    store = hmm.Store(steps=[], probes={"p": [2e-3, 3e-3]})
    round_, block = (
        hmm.solve(p, strategy, store=store, **run)
        for p in (rod, stack_block(region, [0, 1e3], wave))
    )
    assert error(round_.eddy_loss, np.pi * 4e-3 * block.eddy_loss) < 1e-5
    assert error(round_.b_p_y, block.b_p_y) < 1e-5 and round_.b_p_y[1] > 0


def test_a_ring_is_closed_unless_it_is_slit():
    def loss(**options):
        ring = hmm.Region(hmm.Material(hmm.Linear(1), 1e3), **options)
        field, radii = hmm.TangentialH([0, 1e3], lambda t: t), [0, *np.linspace(0.1, 0.101, 5)]
        problem = revolved(
            radii,
            [0, 1e-3],
            lambda x: 1 + (x[:, 0] > 0.1),
            {1: hmm.AIR, 2: ring},
            field=field,
            simplices=False,
        )
        return hmm.solve(problem, end=1, steps=1).eddy_loss[-1]

    volume, rate = np.pi * (0.101**2 - 0.1**2) * 1e-3, hmm.MU0 * 1e3
    assert loss() == pytest.approx(1e3 * (rate * 0.1005 / 2) ** 2 * volume, rel=1e-3, abs=0)
    assert loss(net_current="zero") == pytest.approx(
        1e3 * rate**2 * 1e-6 / 12 * volume, rel=1e-3, abs=0
    )


def test_a_negative_radius_is_refused():
    with pytest.raises(
        hmm.InputError, match=r"Region '1': It reaches x = -0.001 m, but x is the r"
    ):
        revolved([-1e-3, 1e-3], [0, 1e-3], lambda x: 1 + 0 * x[:, 0], {1: hmm.AIR})


def test_a_gapped_pot_core_matches_its_3d_model():
    """The 3D model is a wedge between flux-parallel planes, with a hair's hole for its axis."""
    radii = subdivided([2e-5, 6e-3, 8e-3, 9e-3, 13e-3, 14e-3, 16e-3, 30e-3], [4, 5, 3, 3, 2, 3, 3])
    heights = subdivided([0, 3e-4, 2e-3, 6e-3, 7e-3, 11e-3, 25e-3], [1, 4, 3, 2, 5, 3])

    def tag(x):
        r, z = x[:, 0], x[:, -1]
        window = (r < 14e-3) & (z < np.where(r < 8e-3, 3e-4, 7e-3))
        coil = (abs(r - 11e-3) < 2e-3) & (z < 6e-3)
        return np.select([coil, (r < 16e-3) & (z < 11e-3) & ~window], [3, 2], 1)

    axis = subdivided([0, 1e-6, 99e-6, 1e-4], [1, 2, 1])
    cube = cell_of(tensor_grid([axis] * 3, lambda x: 2 - (abs(x - 5e-5).max(axis=1) < 49e-6), {}))
    regions, wave, run = {1: hmm.AIR, 2: cube, 3: hmm.AIR}, hmm.Sine(1e4), {"end": 2e-5, "steps": 2}
    coil, walls = {3: hmm.Coil(20, 20.0, wave)}, ("xmax", "ymax")
    section = revolved(
        np.append(0, radii[1:]), heights, tag, regions, walls, sources=coil, simplices=False
    )
    flat = hmm.solve(section, **run)

    mesh = tensor_grid([radii, np.array([0, 2 * np.pi / 72]), heights], tag, {})
    r, angle, z = mesh.points.T
    mesh.points = np.column_stack([r * np.cos(angle), r * np.sin(angle), z])
    data = mesh.distribute(MPI.COMM_SELF)
    wedge = hmm.Problem(
        *data[:3],
        regions=regions,
        sources={3: hmm.Coil(20, 20.0, wave, path=hmm.Circular())},
        boundaries={t: hmm.FluxParallel() for name, t in data.boundaries.items() if name != "zmin"},
        copies=72,
    )
    solid = hmm.solve(wedge, **run)
    assert disagreement(flat, solid) < 0.02
    assert error(flat.flux_linkage_3, solid.flux_linkage_3) < 0.02
