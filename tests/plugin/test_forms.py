"""The public forms, assembled by DOLFINx, against the solver's own equations."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from machines import cage_motor, magnet_motor
from support import (
    HYSTERETIC,
    IRON,
    STEEL,
    box_cell_mesh,
    cell_of,
    cell_solver,
    closed_core,
    coil_on_core,
    error,
    grain_cell,
    limb,
    sheet_cell,
    small_device,
    stack_block,
)

import dolfinx_hmm as hmm
from dolfinx_hmm.geometry.grids import tensor_grid
from dolfinx_hmm.macro.equations import StepEquations

COPPER = hmm.Material(hmm.Linear(1), 5.8e7)


def vector(form):
    return dolfinx.fem.assemble_vector(dolfinx.fem.form(form)).array.copy()


def matrix(form):
    return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy().copy()


def pot():
    """Round an axis, with a solid turn on a voltage."""

    def tag(x):
        return np.select([x[:, 0] < 2e-3, abs(x - [5e-3, 3e-3]).max(axis=1) < 1e-3], [2, 3], 1)

    axes = [np.linspace(0, 8e-3, 9), np.linspace(0, 6e-3, 7)]
    data = tensor_grid(axes, tag, {}, simplices=True).distribute(MPI.COMM_SELF)
    return hmm.Problem(
        *data[:3],
        regions={1: hmm.AIR, 2: IRON, 3: hmm.Region(COPPER, solid=True)},
        sources={3: hmm.VoltageCoil(1, 0.5, hmm.Sine(5e4))},
        formulation="axisymmetric",
    )


def viscous(f):
    return 1e-4 * (1 + ufl.inner(f.b, f.b)) * ufl.inner(ufl.curl(f.rate), f.curl_v) * f.dx(3)


DEVICES = {
    "cells": (lambda: small_device(grain_cell()), 4e-6),
    "floating conductor": (lambda: small_device(hmm.Region(IRON, net_current="zero")), 4e-6),
    "quadratic": (lambda: small_device(IRON, degree=2, simplices=False), 4e-6),
    "hysteresis": (lambda: small_device(hmm.Material(HYSTERETIC["energy_based"])), 4e-6),
    "own term": (lambda: small_device(IRON, terms=[viscous]), 4e-6),
    "tangential": (closed_core, 4e-4),
    "in plane": (lambda: stack_block(STEEL, 500, hmm.Sine(400), formulation="in_plane"), 4e-4),
    "sheets on tetrahedra": (coil_on_core, 3e-3),
    "revolved": (pot, 4e-6),
    "magnets": (lambda: magnet_motor(magnet=hmm.Magnet(1.1, conductivity=7e5), parts=1), 4e-4),
    "cage": (lambda: cage_motor(0.1, 1), 4e-4),
}


@pytest.mark.parametrize("name", DEVICES)
def test_the_device_form_vanishes_on_a_solution(name):
    make, end = DEVICES[name]
    problem = make()
    tolerance = 1e-8 if problem.formulation.gdim == 3 else 1e-12  # With no gauge, rounding is more.
    result = hmm.solve(problem, hmm.Monolithic(tolerance=tolerance), end=end, steps=3)
    forms = problem.forms
    forms.assign(result)
    residual = vector(forms.residual) + forms.gap_force
    forms.bcs[0].set(residual)
    forms.h.x.array[:] = 0
    without_h = vector(forms.residual)
    assert np.abs(residual).max() < 1e-10 * np.abs(without_h).max()


@pytest.mark.parametrize("name", ["cells", "own term", "tangential", "sheets on tetrahedra"])
def test_the_device_forms_are_the_solvers_away_from_a_solution(name, monkeypatch):
    """At the second iteration of a run, which has not converged yet."""
    seen, correction = [], StepEquations.correction

    def noting(self, point, goal):
        found = correction(self, point, goal)
        seen.append((self.step, point, found))
        return found

    monkeypatch.setattr(StepEquations, "correction", noting)
    make, end = DEVICES[name]
    problem = make()
    result = hmm.solve(problem, end=end, steps=1)
    forms = problem.forms
    forms.assign(result)
    step, point, found = seen[0]
    size = len(forms.unknown.x.array)
    # The first point is the guess: no field, and for a coil on a voltage no current.
    assert not point.x.any() and not point.h.any()
    for function in (forms.unknown, forms.unknown_rate, forms.h, forms.grad_u):
        function.x.array[:] = 0
    forms.j.x.array[:] *= name != "sheets on tetrahedra"
    assert np.allclose(vector(forms.residual), -point.imbalance[:size], rtol=1e-10, atol=1e-13)
    if name == "sheets on tetrahedra":
        return
    nonlinear = np.flatnonzero(np.isin(problem.tags, [3, 4]) | (name == "tangential"))
    order = nonlinear[np.argsort(problem.tags[nonlinear], kind="stable")]
    forms.dh_db.x.array.reshape(-1, 2, 2)[order] = found.tangent
    left = matrix(forms.jacobian) @ found.step[:size] + vector(forms.residual)
    forms.bcs[0].set(left)
    assert np.abs(left).max() < 1e-10 * np.abs(point.imbalance).max() and step.c == forms.c.value


def test_forms_belong_to_their_mesh():
    problem, other = small_device(IRON), small_device(IRON)
    with pytest.raises(hmm.InputError, match="just computed on this mesh"):
        problem.forms.assign(hmm.solve(other, end=1e-6, steps=1))
    assert problem.on_mesh(other.mesh, other.groups, other.facet_tags).forms.mesh is other.mesh
    assert problem.forms is problem.forms and problem.forms.mesh is problem.mesh


def inner_box(x):
    return abs(x - 0.5).max(axis=1) < 0.3


CELLS = {
    "grain": (grain_cell, None),
    "grain, in plane": (grain_cell, "in_plane"),
    "average": (lambda: grain_cell(upscaling="average"), None),
    "sheet": (lambda: sheet_cell(dim=3, layers=4), None),
    "hexahedra": (lambda: cell_of(box_cell_mesh(3, inner_box, simplices=False)), None),
    "hysteresis": (lambda: grain_cell(hmm.Material(HYSTERETIC["jiles_atherton"], 2e6)), None),
    "smoothed": (lambda: smoothed(cell_of(box_cell_mesh(3, inner_box))), None),
}


def smoothed(cell):
    cell.smooth_currents = True
    return cell


@pytest.mark.parametrize("name", CELLS)
def test_the_cell_forms_give_the_solvers_answer(name):
    make, formulation = CELLS[name]
    cell, dt = make(), 2e-6
    forms = cell.forms_for(formulation) if formulation else cell.forms
    solver = cell_solver(cell, formulation=formulation)
    b = np.array([[0.9, 0.4, 0.2][: len(forms.h_M)]])
    answer = solver.solve(dt, b, hmm.Effort(1e-13))
    solver.commit(b)
    x = solver.batches[0].history.levels[0][:, 0]

    def residual(x):
        forms.assign(x, x / dt, dt=dt)
        parts = forms.periodic.T @ vector(forms.magnetic), forms.electric.T @ vector(forms.eddy)
        return sum(parts)[: forms.size]

    shaken = x * (1 + 1e-6 * np.random.default_rng(0).normal(size=len(x)))
    shaken[forms.size :] = x[forms.size :]
    scale = np.abs(residual(np.append(np.zeros(forms.size), b))).max()
    off = residual(shaken)
    assert np.abs(residual(x)).max() < 1e-10 * scale
    h = [dolfinx.fem.assemble_scalar(dolfinx.fem.form(part)) for part in forms.h_M]
    assert error(h, answer.h[0]) < 1e-10
    jacobian = forms.periodic.T @ matrix(forms.magnetic_jacobian) @ forms.periodic
    jacobian += forms.electric.T @ matrix(forms.eddy_jacobian) @ forms.electric / dt
    assert error((jacobian @ (shaken - x))[: forms.size], off) < 1e-3


def test_a_limbs_b_is_the_curl_of_its_potential():
    problem = limb(STEEL, {2: hmm.Coil(100, 1, hmm.Sine(50))})
    result = hmm.solve(problem, end=4e-3, steps=2)
    forms = problem.forms
    forms.assign(result)
    difference = forms.b - result.functions["b"][0] * ufl.as_vector([1, 0])
    difference -= result.functions["b"][1] * ufl.as_vector([0, 1])
    wrong, size = (
        dolfinx.fem.assemble_scalar(dolfinx.fem.form(ufl.inner(b, b) * forms.dx))
        for b in (difference, forms.b)
    )
    assert wrong < 1e-20 * size
