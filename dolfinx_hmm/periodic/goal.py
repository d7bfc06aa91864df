"""What is asked of a steady state."""

from dataclasses import dataclass

from dolfinx_hmm.errors import ConvergenceError, InputError, count, number

MOST_ELEMENTS = 2000
"""Of the circuit. The model of a period is dense in its capacitors, inductors and windings."""


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """How far a periodic steady state is sought.

    Attributes:
        tolerance: On the relative distance from it, in the losses, the currents and the fluxes.
        max_periods: A run that needs more fails.
    """

    tolerance: float = 1e-3
    max_periods: int = 50

    def __post_init__(self) -> None:
        number("tolerance", self.tolerance, 1e-8, 0.1)
        count("max_periods", self.max_periods, 1, 100_000)


class NotSettled(ConvergenceError):
    """Every step converged, but no period was the steady state."""


def refuse_large_circuits(elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise InputError(
            f"The circuit has {elements:,} elements, and the limit for a steady state is "
            f"{MOST_ELEMENTS:,}. Join those that are in series or in parallel, or set end instead."
        )
