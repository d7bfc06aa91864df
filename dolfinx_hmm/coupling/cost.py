"""The cost model of the paper's section 7, fed with what a run counted and timed."""

from dataclasses import dataclass

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.errors import InputError


@dataclass(frozen=True)
class CostModel:
    """Counts, and unit costs in seconds. Use `dataclasses.replace` to ask what if.

    Attributes:
        steps: N_TS, the macro steps.
        points: N_GP.
        windows: N_TW.
        wr_iterations: N_WR, the mean over the steps; 0 for a monolithic run.
        newton_iterations: N_NR, macro iterations for each step and pass.
        cell_problems: N_dim, for each point and monolithic iteration.
        cell_solve: C_sol, one step of one cell.
        communication: C_com, one point's share of one exchange.
        frozen_law: C_jac, one evaluation of one point's stored corrector.
        macro_iteration: C_ass + C_sol of the macro problem.
        substeps: Cell steps in each macro step of waveform relaxation.
    """

    steps: int
    points: int
    windows: int
    wr_iterations: float
    newton_iterations: float
    cell_problems: float
    cell_solve: float
    communication: float
    frozen_law: float
    macro_iteration: float
    substeps: float = 1.0

    @classmethod
    def measured(cls, summary: Json) -> "CostModel":
        """The model of a run, from its summary. A resumed run has only part of the timings."""
        steps, points, solves = (summary[k] for k in ("steps_done", "gauss_points", "cell_solves"))
        if not (steps and points):
            raise InputError("A cost model needs a run with cells and at least one step.")
        seconds, iterations = summary["timings"], summary["macro_iterations"]
        windows = summary.get("wr_windows", [])
        sweeps = sum(len(window["errors"]) * window["steps"] for window in windows) / steps
        return cls(
            steps=steps,
            points=points,
            windows=len(windows),
            wr_iterations=sweeps,
            newton_iterations=iterations / steps / (sweeps + 1),
            cell_problems=1.0 if windows else solves / points / iterations,
            cell_solve=seconds["cells"] / solves,
            communication=seconds["exchange"] / points / max(summary["exchanges"], 1),
            frozen_law=seconds["frozen_law"] / points / iterations,
            macro_iteration=seconds["macro"] / iterations,
            substeps=solves / (points * steps * sweeps) if windows else 1.0,
        )

    def monolithic(self) -> float:
        """The seconds of a monolithic run."""
        point = self.cell_problems * self.cell_solve + self.communication
        return self.steps * self.newton_iterations * (self.points * point + self.macro_iteration)

    def waveform_relaxation(self) -> float:
        """The seconds of waveform relaxation. The first guess is one more macro pass."""
        point = self.steps * self.substeps * self.cell_solve + self.windows * self.communication
        iteration = self.points * self.frozen_law + self.macro_iteration
        macro_pass = self.steps * self.newton_iterations * iteration
        return self.wr_iterations * self.points * point + (self.wr_iterations + 1) * macro_pass

    def break_even_iterations(self) -> float:
        """The paper's bound N_dim N_NR / (1 + κ): with fewer iterations, relaxation is cheaper."""
        kappa = self.newton_iterations * self.frozen_law / self.cell_solve
        return self.cell_problems * self.newton_iterations / (1 + kappa)
