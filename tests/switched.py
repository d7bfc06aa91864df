"""Small devices that take short cuts. As a script, it solves one of them on all ranks."""

import sys

from mpi4py import MPI

from machines import magnet_motor
from support import DATA_SHEET_STEEL, limb, sheet_cell

import dolfinx_hmm as hmm

COUPLED = hmm.SolverOptions(shortcuts=False)


def sheets():
    return hmm.builtin_cell(
        "laminate", DATA_SHEET_STEEL, dim=3, thickness=0.35e-3, fill_factor=0.96
    )


def motor(supply, comm=MPI.COMM_SELF, **options):
    """With surface magnets that conduct, and hysteretic sheets."""
    magnet = hmm.Magnet(1.1, conductivity=6.7e5)
    return magnet_motor(supply, iron=sheets(), magnet=magnet, comm=comm, **options)


def on_currents(amperes=8, comm=MPI.COMM_SELF):
    """Its magnets do not conduct, so the sheets have all of its core loss."""
    supply = hmm.ThreePhaseCurrent(["a", "b", "c"], amperes, lead=20)
    return magnet_motor(supply, rpm=12_000, iron=sheets(), comm=comm)


def inverter(pulses, **options):
    return hmm.Inverter(["a", "b", "c"], 64, 160, carrier_ratio=pulses, lead=20, **options)


def choke(waveform, volts, core=None, comm=MPI.COMM_SELF):
    """A closed limb of sheets, in a coil of 200 turns and 2 Ω."""
    coil = hmm.VoltageCoil(200, volts, waveform, resistance=2.0)
    return limb(core or sheet_cell(hmm.Material(hmm.Linear(300), 2e6), dim=3), {2: coil}, comm, 2)


if __name__ == "__main__":
    WORLD = MPI.COMM_WORLD
    problem = on_currents(comm=WORLD) if sys.argv[2:] else motor(inverter(21), WORLD)
    hmm.solve(problem, period="auto", out=sys.argv[1])
