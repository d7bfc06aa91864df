"""What is asked of cells, and what they answer. Arrays have one row a Gauss point."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.columns import LOSS_KINDS


@dataclass(frozen=True)
class Effort:
    """How far to solve a cell's nonlinear problem.

    Attributes:
        tolerance: The error, in the energy norm, relative to the step's dissipation plus a
            hundredth of the field's energy.
        iterations: Stop after so many Newton iterations, converged or not.
        reuse_factors: Keep a factored Jacobian while it contracts well. The tangent then lags.
        early_exit: Stop once the cell is near enough for its answer to steer the macro
            iteration, and leave the rest to later calls.
    """

    tolerance: float = 1e-8
    iterations: int | None = None
    reuse_factors: bool = False
    early_exit: bool = False


class Answer(NamedTuple):
    """The macro law at a trial b_M."""

    h: Array  # (points, dim); NaN where the cell failed
    tangent: Array  # (points, dim, dim)
    error: Array  # (points,): what is left of the cell's own iteration


class Totals(NamedTuple):
    """The means over each cell after a step, in A/m, W/m³ and J/m³."""

    h: Array
    eddy_loss: Array
    magnetic_energy: Array
    magnetic_power: Array
    hysteresis_loss: Array
    beyond: Array  # the largest |b| that lies past the end of a measured curve, or 0
    excess_loss: Array

    @classmethod
    def zeros(cls, dim: int, *shape: int) -> "Totals":
        return cls(np.zeros((*shape, dim)), *np.zeros((len(cls._fields) - 1, *shape)))


LOSSES = tuple(kind.name for kind in LOSS_KINDS)
"""The fields of `Totals` whose sum is the core loss."""


class Sweep(NamedTuple):
    """The cells' answer to a waveform. The second axis counts macro steps.

    At step k, a change δb of the waveform changes h_M by about

        T_k δb_k − D_k q_k,   where   p_k = δb_k + R_k q_k,

    and q_k is p_(k−1); or with BDF2 and no substeps, its blend of the last two. p sums up the
    change in the cell's eddy currents, D is their pull on the next step, and R the rate at which
    they fade.
    """

    totals: Totals  # powers are means over the cell steps
    tangent: Array  # T
    pull: Array  # D
    fading: Array  # R
