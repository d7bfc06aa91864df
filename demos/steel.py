r"""# A steel from its data sheet

A B-H curve and a table of W/kg are all that a steel's maker gives. We fit the law

$$h = h_\mathrm{an}(b) + \sum_i k_i\,\mathrm{stop}_i
  + (c_0 + c_1 b^2)\,\frac{\partial_t b}{(|\partial_t b|^2 + \varepsilon^2)^{1/4}}$$

to the points up to 200 Hz, through a model of one sheet, and let it predict those at 1 kHz. The
data here are computed from a model. Put your own files in their place.
"""

import sys

import dolfinx_hmm as hmm

folder = hmm.write_example("transformer", "data", overwrite=True).parent
curve, table = hmm.read_bh_curve(folder / "curve.csv"), hmm.read_loss_table(folder / "losses.csv")
if "--small" in sys.argv:
    table = hmm.LossTable(table.frequency[::2], table.b[::2], table.loss[::2])

fit = hmm.fit_steel(curve, table, thickness=0.35e-3, conductivity=2e6, density=7650, fit_up_to=200)

difference = abs(fit.errors[fit.points["fitted"] == 0]).max()
print(f"The loss at 1 kHz is predicted within {difference:.1%}")
hmm.plot_fit(fit, "steel.png")
