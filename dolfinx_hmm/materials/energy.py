"""A law from an energy density in UFL."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import basix.ufl
import numpy as np
import scipy.special
import ufl
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.materials.law import ReversibleLaw

_NUMPY: dict[str, Any] = {
    "Sum": np.add,
    "Product": np.multiply,
    "Division": np.divide,
    "Power": operator.pow,
    "Ln": np.log,
    "Erf": scipy.special.erf,
    "Conditional": np.where,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "AndCondition": np.logical_and,
    "OrCondition": np.logical_or,
    "NotCondition": np.logical_not,
    **{name: getattr(operator, name.lower()) for name in ("LT", "LE", "GT", "GE", "EQ", "NE")},
    **{
        name: getattr(np, name.lower())
        for name in "Abs Sqrt Exp Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Atan2".split()  # noqa: SIM905
    },
}


class _Program:
    """Scalar UFL expressions of some constants, evaluated on NumPy arrays."""

    def __init__(self, expressions: list[Expr], inputs: list[Expr]) -> None:
        scalars = [expand_indices(expand_derivatives(e)) for e in expressions]
        slots: dict[Expr, int] = {constant: k for k, constant in enumerate(inputs)}
        self._steps: list[tuple[Any, list[int]]] = []
        for node in (node for scalar in scalars for node in unique_post_traversal(scalar)):
            name = type(node).__name__
            if node in slots or name == "Label":
                continue
            if name == "Variable":
                slots[node] = slots[node.ufl_operands[0]]
                continue
            if isinstance(node, ufl.constantvalue.ConstantValue):
                self._steps.append((float(node).__float__, []))
            elif name in _NUMPY:
                self._steps.append((_NUMPY[name], [slots[o] for o in node.ufl_operands]))
            else:
                raise InputError(f"An energy density may depend on b alone, and not use {name}.")
            slots[node] = len(inputs) + len(self._steps) - 1
        self._outputs = [slots[scalar] for scalar in scalars]

    def __call__(self, b: Array) -> Array:
        # Derivatives of sqrt(b·b) are 0/0 at b = 0, and lose all their digits near it.
        at_rest = reduce(np.logical_and, np.abs(np.moveaxis(b, -1, 0)) < 1e-9)
        values = [np.where(at_rest, 1e-9, component) for component in np.moveaxis(b, -1, 0)]
        for function, arguments in self._steps:
            values.append(function(*(values[k] for k in arguments)))
        outputs = np.array([np.broadcast_to(values[k], b.shape[:-1]) for k in self._outputs])
        return np.moveaxis(outputs, 0, -1)


class EnergyLaw(ReversibleLaw):
    """h = ∂w/∂b, for an energy density w(b) in UFL. UFL derives h and the exact tangent.

    Args:
        density: From the UFL vector b to w, in J/m³. For example `lambda b: 200 * ufl.dot(b, b)`.
    """

    def __init__(self, density: Callable[[Expr], Expr]) -> None:
        self._density = density
        self._programs: dict[int, list[_Program]] = {}

    def _derivative(self, order: int, b: Array) -> Array:
        if (dim := b.shape[-1]) not in self._programs:
            domain = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
            inputs = [ufl.Constant(domain) for _ in range(dim)]
            components = [ufl.variable(constant) for constant in inputs]
            orders = [[ufl.as_ufl(self._density(ufl.as_vector(components)))]]
            if orders[0][0].ufl_shape:
                raise InputError("The energy density must be a scalar.")
            for _ in range(2):
                orders.append([ufl.diff(e, c) for e in orders[-1] for c in components])
            self._programs[dim] = [_Program(expressions, inputs) for expressions in orders]
        return self._programs[dim][order](b)

    def energy(self, b: Array) -> Array:
        at_rest = self._derivative(0, np.zeros(b.shape[-1]))
        return np.asarray(self._derivative(0, b)[..., 0] - at_rest)

    def field(self, b: Array) -> Array:
        return self._derivative(1, b) * b.any(axis=-1, keepdims=True)

    def tangent(self, b: Array) -> Array:
        return self._derivative(2, b).reshape(*b.shape, b.shape[-1])
