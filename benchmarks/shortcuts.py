"""The short cuts of a steady state, beside coupled steps.

    python benchmarks/shortcuts.py [--coupled] [MOTOR ...]

The motors are `buried`, which is the example pwm-motor, and `surface`. Each runs on a sine and on
three carriers, on one core and on its own mesh at degree 2. With --coupled, the carriers that are a
multiple of the fundamental also take coupled steps, for half an hour a motor.
"""

import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import dolfinx_hmm as hmm

PULSES = (21, 99, 103.7)
ALIKE = ["solver.threads=1", "mesh.refine=false", "mesh.degree=2"]
SLOW_HARMONICS = 15
"""Those from here on are the ripple."""


def case_of(motor, folder):
    case = hmm.write_example("pwm-motor", folder, overwrite=True)
    if motor == "buried":
        return case
    shutil.copytree(Path(__file__).with_name("machines"), folder, dirs_exist_ok=True)
    return folder / "surface.toml"


def run(case, *changes):
    """Its seconds, and its figures by name."""
    read = hmm.read_case(case, [*ALIKE, *changes])
    started = time.process_time()
    result = hmm.run_case(read)
    seconds, summary = time.process_time() - started, result.summary
    spectrum = np.fft.rfft(result.current_U[1:], norm="forward")
    figures = {name: summary["means"][name] for name in ("iron_loss", "magnet_loss", "torque")}
    figures["ripple"] = np.sqrt(2) * np.linalg.norm(spectrum[SLOW_HARMONICS:])
    figures["torque_ripple"] = summary["ripple"]["torque"]
    if "ripple_gave_way" in summary:
        print(f"  {summary['ripple_gave_way']}")
    return seconds, figures


def measure(case, *, coupled):
    supply = hmm.read_case(case).resolved["circuit"]["supply"]
    sine = f"voltage={supply['voltage']}, lead={supply['lead']}, nodes=['a', 'b', 'c']"
    run(case, "time={end=1e-6, steps=2}")  # It loads the kernels.
    on_sine = run(case, f"circuit.supply={{type='three_phase_voltage', {sine}}}")[0]
    print(f"  on a sine: {on_sine:.1f} s", flush=True)
    for pulses in PULSES:
        carrier = f"circuit.supply.carrier_ratio={pulses}"
        seconds, found = run(case, carrier)
        words = ", ".join(f"{name} {value:.5g}" for name, value in found.items())
        print(f"  {pulses} pulses: {seconds / on_sine:.2f} times that; {words}", flush=True)
        if coupled and pulses == round(pulses):
            slow, true = run(case, carrier, "solver.shortcuts=false", "time.tolerance=3e-3")
            words = ", ".join(f"{name} {found[name] / true[name] - 1:+.2%}" for name in true)
            print(f"    coupled: {slow / seconds:.0f} times as long; errors: {words}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hmm.ModelWarning)
    for motor in [word for word in sys.argv[1:] if word != "--coupled"] or ["buried", "surface"]:
        print(motor, flush=True)
        with tempfile.TemporaryDirectory() as name:
            measure(case_of(motor, Path(name)), coupled="--coupled" in sys.argv)
