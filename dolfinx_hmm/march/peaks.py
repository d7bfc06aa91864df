"""The extremes that a run reaches."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass
class Peaks:
    """Over the steps that were added.

    Attributes:
        ranges: The least and the largest value of some columns; None if a checkpoint lacked them.
        b: The largest |b| of any element in each region; likewise.
    """

    ranges: dict[str, tuple[float, float]] | None = field(default_factory=dict)
    b: dict[str, float] | None = field(default_factory=dict)

    def add(self, values: Mapping[str, float], b: Mapping[str, float]) -> None:
        if self.ranges is not None:
            for name, value in values.items():
                low, high = self.ranges.get(name, (value, value))
                self.ranges[name] = min(low, value), max(high, value)
        if self.b is not None:
            self.b = {name: max(self.b.get(name, 0.0), peak) for name, peak in b.items()}

    @property
    def sizes(self) -> dict[str, float]:
        """Each column's largest magnitude."""
        return {name: max(abs(low), abs(high)) for name, (low, high) in (self.ranges or {}).items()}
