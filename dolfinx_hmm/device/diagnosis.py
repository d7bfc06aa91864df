"""Whether a machine's windings and magnets make one turning field, and if not, why not.

Each likely mistake is undone in turn: a magnet's direction, a winding's sign, a coil side's sign,
and the sign of the sector's sides. The one that makes a sound machine of it is the cause.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.arrays import TINY, Array, Phasors
from dolfinx_hmm.device.gap_field import GapField
from dolfinx_hmm.device.machine import Machine

UNBALANCED = 0.1
"""A field that turns the other way with this share of the main one's strength is a fault."""

CURED, NOISE = 0.2, 0.01
"""A change must leave this share of that field, or less. So small a share comes from the mesh."""

FEEBLE = 0.2
"""A winding factor of under this share of the winding's best shows that it has other poles."""

STRONGER = 1.05
"""By so much the magnets' field must gain with the other sign of the sides, to speak for it."""

ONE_POLARITY = 0.5
"""The share of the magnets' moment that points one way, from which they do not alternate."""


@dataclass(frozen=True)
class Stator:
    """Its windings, and how they are fed.

    Attributes:
        turns: For each winding by name, its regions' signed turns.
        currents: The phasor of each one's current, if they have a supply.
        induced: Otherwise their `induced_shares`.
    """

    turns: Mapping[str, Mapping[int, float]]
    currents: Phasors | None = None
    induced: Array | None = None

    def waves(self, field: GapField) -> tuple[Array, Array]:
        """For each order, the sizes of the waves that turn counter-clockwise and clockwise."""
        each = np.array([field.of_winding(turns) for turns in self.turns.values()])
        if self.currents is not None:
            return np.abs(self.currents.conj() @ each), np.abs(self.currents @ each)
        # The current that a wave induces is in proportion to the winding's own field.
        assert self.induced is not None
        currents = self.induced @ each
        forward, backward = (np.abs((i * each).sum(axis=0)) for i in (currents.conj(), currents))
        return forward / np.sqrt(forward + TINY), backward / np.sqrt(forward + TINY)

    def pole_pairs(self, field: GapField) -> int:
        return field.strongest(np.hypot(*self.waves(field)))

    def imbalance(self, field: GapField, order: int) -> float:
        """The weaker wave over the stronger. It is 1 if the windings have no such poles."""
        waves = self.waves(field)
        weaker, stronger = sorted(abs(field.at(wave, order)) for wave in waves)
        own = self.pole_pairs(field)
        best = max(abs(field.at(wave, own)) for wave in waves)
        # A harmonic of the field is that of the winding factor over its order.
        if stronger * order <= FEEBLE * best * own:
            return 1.0
        return weaker / stronger

    def strength(self, field: GapField, order: int) -> float:
        """Of the stronger wave."""
        return max(abs(field.at(wave, order)) for wave in self.waves(field))

    def cancelled(self, field: GapField, order: int) -> str | None:
        """A winding that lacks the poles which another with as many turns has."""
        sizes = {name: np.abs(field.of_winding(turns)) for name, turns in self.turns.items()}
        counts = {name: sorted(map(abs, turns.values())) for name, turns in self.turns.items()}
        for weak, strong in permutations(self.turns, 2):
            own, other = (abs(field.at(sizes[name], order)) for name in (weak, strong))
            has_poles = other * order > FEEBLE * (sizes[strong] * field.orders).max()
            if counts[weak] == counts[strong] and has_poles and own < FEEBLE * other:
                return weak
        return None

    def reversals(self, name: Callable[[int], str]) -> Iterator["Reversal"]:
        """With each winding reversed, and then each region of one."""

        def reversing(winding: str, tags: list[int]) -> Stator:
            turns = {tag: -n if tag in tags else n for tag, n in self.turns[winding].items()}
            return replace(self, turns={**self.turns, winding: turns})

        for winding, turns in self.turns.items():
            advice = "Change the sign of each of its regions"
            if [winding] == list(map(name, turns)):
                advice = "Change the sign of its direction"
            yield Reversal(f"The winding '{winding}'", advice, reversing(winding, list(turns)))
        for winding, turns in self.turns.items():
            for tag in turns:
                culprit = f"The region '{name(tag)}' of the winding '{winding}'"
                yield Reversal(culprit, "Change its sign", reversing(winding, [tag]))


class Reversal(NamedTuple):
    """A stator with one sign changed."""

    culprit: str
    advice: str
    stator: Stator


class Diagnosis:
    """Of one machine. It has a `stator` if it is known how its windings are fed.

    `pole_pairs` are those of a rotor with no magnets, if they are known.
    """

    def __init__(
        self,
        machine: Machine,
        stator: Stator | None,
        name: Callable[[int], str],
        pole_pairs: int | None = None,
    ) -> None:
        self._machine, self._stator, self._name = machine, stator, name
        self._given_pairs = pole_pairs

    def pole_pairs(self, field: GapField) -> int:
        """The rotor's; or else the stator's."""
        if self._given_pairs:
            return self._given_pairs
        if self._machine.poles or self._stator is None:
            return field.strongest(self._machine.of_rotor(field))
        return self._stator.pole_pairs(field)

    def _imbalance(self, field: GapField) -> float:
        return self._stator.imbalance(field, self.pole_pairs(field)) if self._stator else 1.0

    @property
    def is_balanced(self) -> bool:
        """Whether the windings make a turning field with the rotor's poles."""
        return self._imbalance(self._machine.field) < UNBALANCED and not self._cancelled_winding()

    def cause(self) -> str | None:
        """The mistake, and what to change."""
        of_windings = self._reversed_winding, self._cancelled_winding
        for find in (*of_windings, self._wrong_sides, self._wrong_magnets):
            if words := find():
                return words
        return None

    def mismatch(self) -> str:
        """What is wrong if it is not balanced, and there is no one `cause`."""
        assert self._stator is not None
        field = self._machine.field
        rotor, stator = self.pole_pairs(field), self._stator.pole_pairs(field)
        check = "the windings' nodes, turns and signs"
        if rotor == stator:
            return f"The windings make no three-phase field of {2 * rotor} poles. Check {check}."
        if self._given_pairs:
            check = f"pole_pairs or the rotor's coils, and {check}"
        if self._given_pairs or not self._machine.poles:
            return f"The rotor has {2 * rotor} poles, and the windings {2 * stator}. Check {check}."
        return (
            f"The magnets make {2 * rotor} poles, and the windings {2 * stator}. Check the "
            f"magnetization of each magnet, and {check}."
        )

    def _reversed_winding(self) -> str | None:
        field = self._machine.field
        if self._stator is None or (before := self._imbalance(field)) < NOISE / CURED:
            return None
        order = self.pole_pairs(field)
        trials = list(self._stator.reversals(self._name))
        left = np.array([trial.stator.imbalance(field, order) for trial in trials])
        if self._stator.currents is not None:
            # Beside a weak phase, reversing a sound one would balance the field too, and weaken it.
            strength = self._stator.strength(field, order)
            left[[trial.stator.strength(field, order) < strength for trial in trials]] = 1
        if left.min() > min(CURED * before, UNBALANCED):
            return None
        # Of those that do equally well, the first is the simplest.
        culprit, advice, _ = trials[np.argmax(left <= left.min() + NOISE / 10)]
        return (
            f"{culprit} is reversed, so the windings make no three-phase field of {2 * order} "
            f"poles. {advice}."
        )

    def _cancelled_winding(self) -> str | None:
        field = self._machine.field
        if self._stator is None:
            return None
        order = self.pole_pairs(field)
        if (name := self._stator.cancelled(field, order)) is None:
            return None
        return (
            f"The coils of the winding '{name}' work against each other, so that it has hardly any "
            f"field of {2 * order} poles. Check the signs of its regions."
        )

    def _wrong_sides(self) -> str | None:
        machine = self._machine
        if machine.sector.parts % 2 or not (machine.poles or self._stator):
            return None
        if self._stator and self.is_balanced and not machine.poles:
            return None
        own, other = machine.field, machine.field_with_other_sides
        if self._stator and self._imbalance(other) > UNBALANCED:
            return None
        if machine.poles:
            before, after = (np.abs(machine.of_rotor(field)).max() for field in (own, other))
            windings_agree = self._stator and not self.is_balanced
            if after < before * (1 / 2 if windings_agree else STRONGER):
                return None
            # With no iron, more poles have a stronger field, although their magnets are the same.
            before, after = (abs(machine.moment(self.pole_pairs(field))) for field in (own, other))
            if not windings_agree and after < before * STRONGER:
                return None
        given, meant = ("periodic", "antiperiodic")[:: machine.sector.sign]
        poles = 2 * self.pole_pairs(other)
        return (
            f"The sector holds {poles // machine.sector.parts} of the machine's {poles} poles, so "
            f"it is not {given}: make its sides {meant}."
        )

    def _wrong_magnets(self) -> str | None:
        machine, field = self._machine, self._machine.field
        if not machine.poles:
            return None
        one_way = machine.sector.sign > 0 and machine.outward_share > ONE_POLARITY
        if one_way and not (self.is_balanced and machine.has_iron_between_magnets):
            return (
                "All magnets point the same way, as only those of a consequent-pole rotor do. "
                "Check the magnetization of each."
            )
        whole = machine.of_rotor(field)
        orders = field.orders == machine.poles[0] if self.is_balanced else field.orders > 0
        magnets = {tag: field.of_magnets[tag][orders] for tag in machine.rotor_magnets}
        gains = {}
        for tag, own in magnets.items():
            after = np.abs(whole[orders] - 2 * own)
            order = after.argmax()
            gain = after[order] - np.abs(whole).max()
            # One at a pole's edge has little field either way, and is not judged.
            if gain > max(abs(each[order]) for each in magnets.values()) / 2:
                gains[tag] = gain
        if not gains:
            return None
        names = [f"'{self._name(tag)}'" for tag in gains if gains[tag] > max(gains.values()) / 2]
        words = f"The magnet {' or '.join(names)} works against the others"
        if self._stator and (stator := self._stator.pole_pairs(field)) != machine.poles[0]:
            words += f", so that they make {2 * machine.poles[0]} poles where the windings make"
            words += f" {2 * stator}"
        return f"{words}. Reverse its magnetization."
