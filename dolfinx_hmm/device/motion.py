"""How a rotor turns."""

import math

from dolfinx_hmm.errors import InputError, count, number

FASTEST = 1e7
"""In revolutions a minute."""

MOST_SLICES = 99


class Motion:
    """A rotor that turns about the origin at a given speed.

    Args:
        rpm: Revolutions a minute, counter-clockwise.
        gap: The tag of a ring of air between the rotor and the stator. Leave it out if the mesh has
            an empty band there.
        angle: In degrees: how far the rotor has turned at t = 0, from the mesh as it is drawn.
        outer_rotor: Whether the part outside the gap turns.
        skew: In degrees: the twist between the rotor and the stator over the whole depth. The
            drawing is the section in its middle.
        slices: The stacks of a skew in steps. Each is turned by `skew / slices` from the last. By
            default the skew is continuous.
    """

    def __init__(
        self,
        rpm: float,
        gap: int | None = None,
        *,
        angle: float = 0.0,
        outer_rotor: bool = False,
        skew: float = 0.0,
        slices: int | None = None,
    ) -> None:
        self.rpm = number("rpm", rpm, -FASTEST, FASTEST)
        self.gap = None if gap is None else count("gap", gap, 0, 2**31)
        self.angle = number("angle", angle, -1e6, 1e6)
        if not isinstance(outer_rotor, bool):
            raise InputError(f"outer_rotor must be true or false, not {outer_rotor!r}.")
        self.outer_rotor = outer_rotor
        self.skew = number("skew", skew, -180, 180)
        self.slices = None if slices is None else count("slices", slices, 2, MOST_SLICES)
        if slices and not skew:
            raise InputError("slices goes with skew. Give that too.")

    def at(self, rpm: float) -> "Motion":
        """The same rotor at another speed, and with no skew."""
        return Motion(rpm, self.gap, angle=self.angle, outer_rotor=self.outer_rotor)

    @property
    def speed(self) -> float:
        """In radians a second."""
        return self.rpm * math.pi / 30
