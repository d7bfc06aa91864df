"""Whether a case with only physical keys is right, or says that it is not.

    python benchmarks/defaults.py [NAME ...] [--strategy METHOD] [--steps N] [--set KEY=VALUE ...]
    python benchmarks/defaults.py [NAME ...] --converge

Each case in defaults/ must be within 1.5% in its core loss, its whole loss, its torque and each
rms current, or warn with an estimate that is within a factor of 3 of the largest of those errors.
The truth is a closed form, or the limit of evenly finer runs in defaults/truths.json, which
--converge recomputes.

The table has the larger error of the two losses and the largest of the currents. The run's
estimates follow: its three parts, and their sums for the loss and for the current.
"""

import argparse
import json
import re
import sys
import time
from collections import Counter

from closed_forms import closed_form
from converged import CASES, PLANS, TWINS, answers, converge, run

import dolfinx_hmm as hmm

TRUTHS = CASES / "truths.json"
WITHIN, FACTOR = 0.015, 3
PARTS, SUMS = ("steps", "cells", "mesh"), ("loss_errors", "current_errors")
NAMES = sorted(path.stem for path in CASES.glob("*.toml"))
FAILURES = ("silent miss", "false alarm", "wrong estimate", "failed")

LEFT_OUT = re.compile("conductors are .* thick|cells across")
"""Warnings of what the model leaves out. They excuse a miss with no estimate."""

OF_DATA = re.compile("is extrapolated|outside the data|fits its data")
"""Warnings of a material's data. The truth has the same law, so they count neither way."""


def truth(name, stored):
    return closed_form(name) or stored[TWINS.get(name, name)]["values"]


def judged(values):
    """The ohmic loss counts in the whole one. Alone it says no more than the current does."""
    values = values | {"whole_loss": sum(value for key, value in values.items() if "loss" in key)}
    return {key: value for key, value in values.items() if key != "ohmic_loss"}


def errors(found, right):
    """The largest of the losses, and of the currents and torque, as shares of the larger value.

    A detuned resonance is off by many times its truth, and no estimate can say how many.
    """
    pairs = {key: (judged(found).get(key, 0), value) for key, value in judged(right).items()}
    each = {key: (ours - theirs) / max(ours, theirs) for key, (ours, theirs) in pairs.items()}
    return [
        max((error for key, error in each.items() if re.search(kind, key)), key=abs)
        for kind in ("loss", "current|torque")
    ]


def verdict(error, summary):
    alarms = [words for words in summary.get("warnings", []) if not OF_DATA.search(words)]
    if error <= WITHIN:
        return "false alarm" if alarms else "right"
    if any(map(LEFT_OUT.search, alarms)):
        return "warned"
    if not any("estimated error" in words for words in alarms):
        return "silent miss"
    estimate = max(sum(summary[key].values()) for key in SUMS)
    return "warned" if error / FACTOR <= estimate <= error * FACTOR else "wrong estimate"


def judge(name, overrides, stored):
    """Print the case's row, and return its verdict."""
    started = time.perf_counter()
    try:
        summary = run(name, overrides)
    except (hmm.InputError, hmm.ConvergenceError) as error:
        print(f"{name:18} failed: {error}", flush=True)
        return "failed"
    seconds, found = time.perf_counter() - started, answers(summary)
    total = errors(found, truth(name, stored))
    estimates = [summary.get("errors", {}).get(part) for part in PARTS]
    estimates += [sum(summary[key].values()) if key in summary else None for key in SUMS]
    word = verdict(max(map(abs, total)), summary)
    print(
        f"{name:18}{seconds:6.1f}{summary['steps_done']:6}{summary['macro_iterations']:8}",
        *(f"{error:+8.2%}" for error in total),
        *(f"{'-':>8}" if estimate is None else f"{estimate:8.2%}" for estimate in estimates),
        word,
        flush=True,
    )
    for words in summary.get("warnings", []) if word in FAILURES else ():
        print(f"    {words}")
    return word


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--strategy", choices=("monolithic", "waveform_relaxation"))
    parser.add_argument("--steps", type=int, help="in place of those that a run chooses")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--converge", action="store_true", help="recompute and store the limits")
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no case {', '.join(sorted(unknown))}")
    names = options.names or NAMES
    stored = json.loads(TRUTHS.read_text()) if TRUTHS.exists() else {}
    if options.converge:
        for name in filter(PLANS.get, names):
            stored[name] = converge(name)
            TRUTHS.write_text(json.dumps(dict(sorted(stored.items())), indent=1) + "\n")
            print(name, stored[name]["values"], stored[name]["uncertainty"], flush=True)
        return 0
    overrides = options.set + [f"time.steps={options.steps}"] * bool(options.steps)
    overrides += [f"coupling.method={options.strategy}"] * bool(options.strategy)
    print(f"{'':39}{'error':^18}{'estimates':^45}".rstrip())
    columns = ("loss", "current", *PARTS, "loss", "current")
    print(f"{'case':18}{'s':>6}{'rows':>6}{'solves':>8}", *(f"{c:>8}" for c in columns), "verdict")
    counts = Counter(judge(name, overrides, stored) for name in names)
    print(", ".join(f"{word}: {counts[word]}" for word in ("right", "warned", *FAILURES)))
    return int(any(counts[word] for word in FAILURES))


if __name__ == "__main__":
    sys.exit(main())
