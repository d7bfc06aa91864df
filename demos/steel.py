r"""# A steel from its data sheet

A B-H curve and a table of W/kg are all that a steel's maker gives. We fit the law

$$h = h_\mathrm{an}(b) + \sum_i \left(k_i\,\mathrm{stop}_i + c_i \sqrt{\mathrm{slip}_i}\right)$$

to the points up to 200 Hz, through a model of one sheet, and let it predict those at 1 kHz. The
data here are computed from a model. Put your own files in their place.
"""

import sys

import dolfinx_hmm as hmm

folder = hmm.write_example("transformer", "data", overwrite=True).parent
curve, table = hmm.read_bh_curve(folder / "curve.csv"), hmm.read_loss_table(folder / "losses.csv")
table = table.select((table.frequency <= 1000) & (table.b >= 0.2))
if "--small" in sys.argv:
    table = table.select(table.b <= 1.2)

fit = hmm.fit_steel(curve, table, thickness=0.35e-3, conductivity=2e6, density=7650, fit_up_to=200)

difference = abs(fit.errors[fit.points["fitted"] == 0]).max()
print(f"The loss at 1 kHz is predicted within {difference:.1%}")
hmm.plot_fit(fit, "steel.png")
