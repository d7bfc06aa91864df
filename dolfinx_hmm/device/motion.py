"""How a rotor turns."""

import math

from dolfinx_hmm.errors import InputError, count, number

FASTEST = 1e7
"""In revolutions a minute."""


class Motion:
    """A rotor that turns about the origin at a given speed.

    Args:
        rpm: Revolutions a minute, counter-clockwise.
        gap: The tag of a ring of air between the rotor and the stator. Leave it out if the mesh has
            an empty band there.
        angle: In degrees: how far the rotor has turned at t = 0, from the mesh as it is drawn.
        outer_rotor: Whether the part outside the gap turns.

    Attributes:
        speed: In radians a second.
    """

    def __init__(
        self, rpm: float, gap: int | None = None, *, angle: float = 0.0, outer_rotor: bool = False
    ) -> None:
        self.rpm = number("rpm", rpm, -FASTEST, FASTEST)
        self.gap = None if gap is None else count("gap", gap, 0, 2**31)
        self.angle = number("angle", angle, -1e6, 1e6)
        if not isinstance(outer_rotor, bool):
            raise InputError(f"outer_rotor must be true or false, not {outer_rotor!r}.")
        self.outer_rotor, self.speed = outer_rotor, self.rpm * math.pi / 30
