"""All that the search for a steady state remembers."""

from dataclasses import dataclass, field

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.periodic.accelerator import Shot


@dataclass(frozen=True)
class Verdict:
    """On a period. The summary lists them.

    Attributes:
        core_loss: Its mean.
        late_loss: The mean over its second half.
        error: Its relative distance from the steady state.
        change: How far its end is from its start, and its loss from the period's before.
        kicked: Whether it began with a kick, from a state of another run, or with a rise.
        means: Its `settling_means`, if no period can repeat.
        steps: How many it had.
    """

    core_loss: float
    late_loss: float
    error: float
    change: float
    kicked: bool
    means: list[float] = field(default_factory=list)
    steps: int = 0


@dataclass(frozen=True)
class Course:
    """A checkpoint holds it.

    Attributes:
        verdicts: On the periods that have ended.
        has_ended: Whether the last of those is the present one.
        rises: Whether the sources do so in the first period.
        first_exact: The number of the first period that may be the last.
        kicked: Whether the period that is being computed, or else the next, begins with a kick.
        by_halves: Whether the shots are from the negative of a period's middle to its end.
        misses: How many kicks have brought the search no closer.
        pause: The periods that are still to pass with no kick.
        marks: The `Memory` at the start of the present period and in its middle, as far as known.
        shots: The last few.
        drift: `Drive.drift` on the steps that a circuit with valves took before the last kick.
    """

    verdicts: list[Verdict] = field(default_factory=list)
    has_ended: bool = False
    rises: bool = True
    first_exact: int = 3
    kicked: bool = False
    by_halves: bool = False
    misses: int = 0
    pause: int = 0
    marks: list[Array] = field(default_factory=list)
    shots: list[Shot] = field(default_factory=list)
    drift: list[float] = field(default_factory=list)
