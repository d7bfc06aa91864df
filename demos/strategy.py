r"""# A strategy of your own

A strategy says how the device and its cells take their steps. This one is the textbook FE²: in
each macro iteration it solves every cell to convergence, and takes from it

$$h_M(b_M) \quad\text{and}\quad \frac{\partial h_M}{\partial b_M}.$$

It gives the same result as the built-in ones, and works under MPI and with checkpoints as it is.
"""

import sys

import dolfinx_hmm as hmm


class Nested(hmm.Strategy):
    def advance(self, macro, cells, times, log):
        time = times[0]
        b = macro.solve_step(time, lambda b: cells.solve(time, b, hmm.Effort(1e-9)))
        return [macro.record(macro.commit(), cells.commit(b))]


case = hmm.read_case(hmm.write_example("smc", "data", overwrite=True))
steps = 3 if "--small" in sys.argv else 50
options = hmm.SolverOptions(cell_solver="batched", accuracy=0.02)
run = {"end": steps * 2e-7, "steps": steps, "options": options}
ours, usual = (hmm.solve(case.problem, s, **run) for s in (Nested(), None))

difference = abs(ours.eddy_loss - usual.eddy_loss).max() / usual.eddy_loss.max()
print(f"It differs from the built-in strategy by {difference:.0e}")
ours.plot("curves", "strategy.png")
