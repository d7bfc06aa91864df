"""All that the search for a steady state remembers."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dolfinx_hmm.arrays import Array


@dataclass(frozen=True)
class Period:
    """What is kept of one that has ended.

    Attributes:
        core_loss: Its mean.
        late_loss: The mean over its second half.
        error: Its relative distance from the steady state.
        change: How far its end is from its start, and its loss from the period's before.
        kicked: Whether it began with a kick.
        means: Its `settling_means`, if no period can repeat.
        steps: How many it had then.
    """

    core_loss: float
    late_loss: float
    error: float
    change: float
    kicked: bool
    means: list[float] = field(default_factory=list)
    steps: int = 0


class Shot(NamedTuple):
    """The circuit's states at a period's start and end, and the `monodromy` between them."""

    start: Array
    end: Array
    model: Array


@dataclass
class SearchHistory:
    """A checkpoint holds it.

    Attributes:
        kick: What is added to the circuit's q at the start of this period.
        levels: The circuit's y and q at that start, and after each step since.
        inductances: The windings' incremental ones in those steps.
        periods: Those that have ended.
        shots: The last few.
        finer_steps: The grid that a later period is to take, if there is one.
        settled: Whether the last of `periods` is the steady state.
    """

    kick: Array
    levels: list[Array]
    inductances: list[Array] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)
    shots: list[Shot] = field(default_factory=list)
    finer_steps: list[Array] = field(default_factory=list)
    settled: bool = False
