"""The paper's waveform relaxation (its Algorithm 3), on one time window.

In the iteration l, the cells follow the last macro waveform, and store their correctors b_c. The
macro problem then sees the homogenized law with those correctors frozen:

    H_M(b_M) = ⟨H(b_c + b_M)⟩,        ∂H_M/∂b_M = ⟨∂H/∂b⟩.

`meso.sweeps.frozen_answer` takes these means. Unless the cell has `upscaling = "average"`, it adds
the stored field of the cell's eddy currents to H_M.
"""

from functools import partial

from dolfinx_hmm.coupling.relaxation.window import MACRO_MARGIN, Waveforms, Window
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.macro.state import Step

ITERATION_LIMIT = 50
"""N_WR, by default. The iteration converges linearly, and gains nothing from a shorter window."""


def relax(window: Window, max_iterations: int | None) -> list[Step]:
    """Take the window's steps, and commit them at both scales. Collective."""
    try:
        _iterate(window, max_iterations or ITERATION_LIMIT)
    except ConvergenceError:
        window.abandon()
        window.report()
        raise
    return window.accept()


def _iterate(window: Window, n_wr: int) -> None:
    """a_M^(0) → a_c^(1) → a_M^(1) → a_c^(2) → ..., until the waveforms agree."""
    # a_M^(0). No corrector is stored yet, so those of the window's start are held constant.
    previous = _solve_macro_problem(window, None)
    for _ in range(n_wr):
        # 1. The mesoscale problems: downscale a_M^(l−1), solve for a_c^(l), and store it.
        window.solve_cells(previous, window.tolerance, freeze=True)
        # 2. The macroscale problem: solve for a_M^(l), with a_c^(l) frozen.
        current = _solve_macro_problem(window, previous)
        if window.measure(previous, current) <= window.tolerance:
            return
        previous = current
    advice = 'Use response = "linearized", or raise max_iterations.'
    raise ConvergenceError(f"{window.describe_failure()} {advice}")


def _solve_macro_problem(window: Window, previous: Waveforms | None) -> Waveforms:
    """The time loop (index k). `solve_step` is the Newton-Raphson loop (index j)."""
    macro = window.macro
    macro.state = window.start
    a_M, b_M, h_M = [], [], []
    for k, time in enumerate(window.times.tolist()):
        # At each Gauss point (index i) it reads b_c, and upscales H_M and ∂H_M/∂b_M.
        homogenized_law = partial(window.cells.frozen, k, time)
        guess = None if previous is None else previous.states[k].x
        b = macro.solve_step(time, homogenized_law, window.tolerance / MACRO_MARGIN, guess=guess)
        b_M.append(b)
        h_M.append(homogenized_law(b).h)
        a_M.append(macro.commit())
    return Waveforms.of_steps(a_M, b_M, h_M)
