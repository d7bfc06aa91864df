"""What the judges are shown."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from dolfinx_hmm.adapt.estimates import Estimator
from dolfinx_hmm.errors import ConvergenceError
from dolfinx_hmm.march.progress import Progress
from dolfinx_hmm.march.simulation import Plan


@dataclass(frozen=True)
class Outcome:
    """Of a run to its end, or of one period. `failure` is why it cannot go on as it is."""

    progress: Progress
    failure: ConvergenceError | None

    @property
    def plan(self) -> Plan:
        return self.progress.simulation.plan

    @property
    def is_final(self) -> bool:
        """Whether it is the run's result, unless a judge objects."""
        return self.failure is not None or self.progress.finished

    @cached_property
    def estimator(self) -> Estimator:
        """If the trace is complete."""
        return Estimator(self.progress)


type Judge = Callable[[Outcome], Plan | None]
"""It gives a better plan, if the outcome shows that one is needed. Collective."""
