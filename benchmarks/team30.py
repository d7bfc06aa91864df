"""TEAM problem 30, an induction motor with a solid rotor, against Davey's closed form.

    python benchmarks/team30.py TABLE.csv

The table has the columns speed, torque, voltage, rotor loss and steel loss under one line of
titles, as the three-phase values in github.com/Wells-Group/TEAM30 do. It takes about 5 minutes.
"""

import sys
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from machines import team30, team30_results

print("rad/s  periods  steps  seconds  errors in torque, voltage, rotor loss, steel loss")
for speed, *theirs in np.loadtxt(sys.argv[1], delimiter=",", skiprows=1):
    result = hmm.solve(team30(speed), period="auto", store=hmm.Store(steps=[]))
    summary, errors = result.summary, team30_results(result) / theirs - 1
    counts = (
        f"{summary['periods']:7}  {summary['time_steps']:5}  {summary['timings']['total']:7.1f}"
    )
    print(
        f"{speed:5g}  {counts}  {'  '.join(f'{e:+.2%}' for e in errors)}",
        summary["errors"],
        flush=True,
    )
