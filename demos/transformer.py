r"""# A loaded transformer

A three-phase transformer is on the mains, with a resistor on each secondary. Each winding adds its
current $i$ to the unknowns, and the equation

$$v = R\,i + \partial_t \psi(a),$$

where $\psi$ is its flux linkage. We build the circuit in Python, and ask for the steady state.
"""

import sys

import numpy as np

import dolfinx_hmm as hmm

small = "--small" in sys.argv
folder = hmm.write_example("transformer", "data", overwrite=True).parent
mesh, tags, facet_tags, region, boundary = hmm.read_mesh(folder / "device.geo", "mm")
steel = hmm.Material(hmm.read_bh_curve(folder / "curve.csv"), conductivity=2e6)
sheets = hmm.builtin_cell("laminate", steel, dim=3, thickness=0.35e-3, fill_factor=0.96)

sources, circuit = {}, {}
for k, limb in enumerate("UVW"):
    circuit[f"mains_{k}"] = hmm.VoltageSource((f"L{k}", 0), 326.6, hmm.Sine(50, -2 * np.pi * k / 3))
    circuit[f"load_{k}"] = hmm.Resistor((f"out{k}", 0), 28)
    # The primary is in delta, and the secondary in star.
    for name, nodes, turns, ohms in (
        (limb, (f"L{k}", f"L{(k + 1) % 3}"), 280, 4.5),
        (limb.lower(), (f"out{k}", 0), 84, 0.35),
    ):
        sides = {region[f"{name}_go"]: 1, region[f"{name}_back"]: -1}
        sources |= dict.fromkeys(sides, hmm.Turns(turns))
        circuit[name] = hmm.Winding(nodes, sides, ohms)

problem = hmm.Problem(
    mesh,
    tags,
    facet_tags,
    regions=dict.fromkeys(region.values(), hmm.AIR) | {region["core"]: sheets},
    sources=sources,
    boundaries={boundary["outer"]: hmm.FluxParallel()},
    circuit=circuit,
    depth=0.06,
    copies=2,
)
result = hmm.solve(problem, period=0.02, steps=16 if small else None)

means = result.summary["means"]
print(f"{means['resistor_power']:.0f} W out, {means['eddy_loss']:.2f} W of eddy loss")
result.plot("curves", "transformer.png")
