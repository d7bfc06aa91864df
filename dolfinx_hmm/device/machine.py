"""What a machine's drawing tells: its rotor, its poles and its teeth."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from dolfinx_hmm.arrays import Array, Mask, Phasors, inner
from dolfinx_hmm.device.boundaries import FluxParallel, Open, Periodic
from dolfinx_hmm.device.gap import find_gap
from dolfinx_hmm.device.gap_field import GapField, gap_field
from dolfinx_hmm.device.regions import Region
from dolfinx_hmm.device.sides import Seam, Sector, untied
from dolfinx_hmm.device.specification import Specification
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.outline import Outline, among, areas, cross, lengths, polar_angle
from dolfinx_hmm.materials.magnet import Magnet

SAME_AXIS = np.radians(2)
"""In electrical radians: how far a mesh may turn the axis of a field from that of its symmetry."""

SALIENT = 0.02
"""The share of a rotor's iron that follows its poles, from which it has a reluctance torque."""

SAME_TURN = 2e-5
"""In turns: the rounding of a speed and a period that are meant to fit each other."""

ON_RIM = 0.999
"""The share of the mesh's largest radius from which an edge is on its rim."""

FLANK = 0.3
"""An edge is on a tooth's flank if it changes its radius by this share of its length."""

TEETH_SAMPLES = 40
"""The circles on which teeth are counted."""


def _is_whole(turns: float) -> bool:
    return abs(turns - round(turns)) < SAME_TURN * max(abs(turns), 1)


def settled_axis(of_field: complex, of_drawing: complex) -> float:
    """A harmonic's phase. The drawing gives it more exactly, where the field agrees with that."""
    apart = abs(np.angle(of_field * of_drawing.conjugate()))
    return float(np.angle(of_drawing if of_drawing and apart < SAME_AXIS else of_field))


class Machine:
    """A planar device with a rotor. Every rank knows all of it. Angles are in radians.

    Args:
        device: With a motion, and no elements in its gap.
        regions: Those that have elements, by tag.
        outline: Of its whole mesh, with each element's region as its tag.
        sector: The part of the machine that the mesh is.
        seams: The sector's sides.

    Attributes:
        rotor: Which elements turn, as numbered in the input.
        has_free_rim: Whether its outside has no boundary condition.
    """

    def __init__(
        self,
        device: Specification,
        regions: Mapping[int, Region],
        outline: Outline,
        sector: Sector,
        seams: Sequence[Seam],
    ) -> None:
        motion, boundaries = device.motion, device.boundaries
        assert motion is not None
        self._outline, self._mesh = outline, outline.mesh
        self._regions, self.motion, self.sector = regions, motion, sector
        gap_name = None if motion.gap is None else device.name(motion.gap)
        self.gap = find_gap(outline, sector, gap_name)
        self.rotor: Mask = self.gap.inside != motion.outer_rotor
        self.speed, self.start_angle = motion.speed, float(np.radians(motion.angle))
        corners = self._mesh.points[self._mesh.elements]
        self._centres, self._areas = corners.mean(axis=1), areas(corners)
        partners = [kind.partner for kind in boundaries.values() if isinstance(kind, Periodic)]
        self._check_outline(seams, [*boundaries, *partners])
        walls = [tag for tag, kind in boundaries.items() if isinstance(kind, FluxParallel | Open)]
        held = self._mesh.facets[np.isin(self._mesh.facet_tags, walls)]
        coils = list(device.sources)
        self._field_in = partial(gap_field, self._mesh, regions, coils, self.gap, seams, held)

    @cached_property
    def field(self) -> GapField:
        return self._field_in(self.sector)

    @cached_property
    def field_with_other_sides(self) -> GapField:
        """As it would be if periodic sides were antiperiodic, or the other way round."""
        return self._field_in(self.sector._replace(sign=-self.sector.sign))

    @cached_property
    def rotor_magnets(self) -> list[int]:
        """Their regions' tags."""
        magnets = (t for t, region in self._regions.items() if isinstance(region.content, Magnet))
        return list(filter(self.turns_with_rotor, magnets))

    def of_rotor(self, field: GapField) -> Phasors:
        """The harmonics of all its magnets."""
        return np.asarray(np.sum([field.of_magnets[tag] for tag in self.rotor_magnets], axis=0))

    def _check_outline(self, seams: Sequence[Seam], boundaries: Collection[int]) -> None:
        """Refuse sides that are not tied all along. `boundaries` are those with a condition."""
        if any(not seam.turn for seam in seams):
            raise InputError("A machine's periodic sides must be turned about the origin.")
        mesh, outline = self._mesh, self._outline
        listed = mesh.facets[np.isin(mesh.facet_tags, list(boundaries))].reshape(-1, 2)
        free = outline.edges[~among(outline.nodes, listed)]
        if seams and len(left := untied(free, self.sector.span)):
            x, y = left[0].mean(axis=0)
            raise InputError(
                f"The sector's side at ({x:.4g}, {y:.4g}) m is not periodic. Add its lines to the "
                "groups of both sides, or give them a pair of their own."
            )
        rim = ON_RIM * np.linalg.norm(mesh.points, axis=1).max()
        self.has_free_rim = bool((np.linalg.norm(free, axis=-1) > rim).all(axis=1).any())

    def _magnetization(self) -> tuple[Array, Array]:
        """Each element's radial and tangential remanence, times its area."""
        remanence = np.zeros_like(self._centres)
        for tag, region in self._regions.items():
            if isinstance(magnet := region.content, Magnet):
                mine = self._mesh.tags == tag
                remanence[mine] = magnet.remanence * region.magnetized(self._centres[mine])[:, :2]
        radial = self._centres * (self._areas / np.linalg.norm(self._centres, axis=1))[:, None]
        return inner(radial, remanence), cross(radial, remanence)

    @cached_property
    def outward_share(self) -> float:
        """Of the magnets' moment. It is near zero if their poles alternate."""
        radial, tangential = self._magnetization()
        return float(abs(radial.sum()) / (np.hypot(radial, tangential).sum() or 1))

    @property
    def has_iron_between_magnets(self) -> bool:
        """As a rotor with consequent poles has."""
        radii = np.linalg.norm(self._centres, axis=1)
        low, high = np.quantile(radii[np.isin(self._mesh.tags, self.rotor_magnets)], [0.25, 0.75])
        return bool((self._iron & (radii >= low) & (radii <= high)).any())

    @cached_property
    def poles(self) -> tuple[int, float] | None:
        """The pole pairs of the rotor's magnets, and an angle where their flux points outward."""
        if not self.rotor_magnets:
            return None
        harmonics = self.of_rotor(self.field)
        pairs = self.field.strongest(harmonics)
        return pairs, -settled_axis(self.field.at(harmonics, pairs), self.moment(pairs)) / pairs

    def moment(self, order: int) -> complex:
        """A harmonic of the rotor's magnetization, as if it lay in air."""
        radial, tangential = self._magnetization()
        # A magnet's field is stronger on one side if its direction turns.
        moments = (radial + (1j if self.motion.outer_rotor else -1j) * tangential) * self.rotor
        return self._harmonic(moments, order)

    def _harmonic(self, values: Array | Phasors, order: int) -> complex:
        """Of a value in each element, which is spread over the element's angle."""
        used = np.flatnonzero(values)
        angles = polar_angle(self._centres[used])
        corners = self._mesh.points[self._mesh.elements[used]] @ [1, 1j]
        spreads = np.angle(corners * np.exp(-1j * angles)[:, None]).var(axis=1)
        return complex(values[used] @ np.exp(-1j * order * angles - order**2 * spreads / 2))

    def is_salient(self, pole_pairs: int) -> bool:
        """Whether the rotor's iron has twice so many poles."""
        if 2 * pole_pairs % self.sector.parts:
            return False
        iron = self._areas * self.rotor * self._iron
        return bool(abs(self._harmonic(iron, 2 * pole_pairs)) > SALIENT * iron.sum())

    @property
    def _iron(self) -> Mask:
        return np.isin(self._mesh.tags, [t for t, region in self._regions.items() if region.soft])

    def area(self, tag: int) -> float:
        return float(self._areas[self._mesh.tags == tag].sum())

    def winding_harmonic(self, turns: Mapping[int, float], order: int) -> complex:
        """Σ turns × exp(i order θ), for signed turns that are spread evenly over their regions."""
        total = 0j
        for tag, count in turns.items():
            mine = self._mesh.tags == tag
            waves = np.exp(1j * order * polar_angle(self._centres[mine]))
            total += count * np.average(waves, weights=self._areas[mine])
        return complex(total)

    def turns_with_rotor(self, tag: int) -> bool:
        return bool(self.rotor[self._mesh.tags == tag].any())

    @cached_property
    def teeth(self) -> int:
        """The most pieces of iron that any circle about the axis cuts, in the whole machine."""
        if not (iron := self._iron).any():
            return 0
        faces = Outline(self._mesh, iron)
        edges = faces.edges[~among(faces.nodes, self._outline.nodes)]
        radii = np.sort(np.linalg.norm(edges, axis=-1), axis=1)
        flanks = radii[np.ptp(radii, axis=1) > FLANK * lengths(edges)]
        if not len(flanks):
            return 0
        circles = np.quantile(flanks.mean(axis=1), np.linspace(0, 1, TEETH_SAMPLES))[:, None]
        cuts = ((flanks[:, 0] <= circles) & (circles < flanks[:, 1])).sum(axis=1)
        return int(cuts.max()) * self.sector.parts // 2

    @property
    def period(self) -> float | None:
        """In which the rotor's field passes once: that of its magnets, or else of its sector."""
        if not self.speed:
            return None
        return (2 * np.pi / self.poles[0] if self.poles else self.sector.repeat) / abs(self.speed)

    def repeats_after(self, time: float) -> bool:
        """Whether the meshes then face each other as they did."""
        return _is_whole(self.speed * time / self.sector.repeat)

    def slips(self, period: float) -> bool:
        """Whether the rotor is out of step with sources of this period."""
        if self.repeats_after(period):
            return False
        pairs = abs(2 * np.pi / (self.speed * period))
        # Only a rotor with so many poles of its own looks the same after a period. A cage does not.
        return not (_is_whole(pairs) and (self.poles or self.is_salient(round(pairs))))

    def refuse_out_of_step(self, period: float) -> None:
        """For a steady state on sources of that period."""
        if not (self.poles and self.period):
            return
        cycles = period / self.period
        if not (_is_whole(cycles) and cycles > 0.5):
            raise InputError(
                f"At {self.motion.rpm:g} rpm the magnets' {2 * self.poles[0]} poles make "
                f"{1 / self.period:.9g} Hz, which is out of step with period = {period:.9g} s. "
                "Give the supply that frequency, or a lead in its place."
            )

    def start_after(self, start_angle: float, period: float) -> float:
        """The rotor's angle at the start of the next period, less whole repeats."""
        travel = (start_angle - self.start_angle + self.speed * period) / self.sector.repeat
        return self.start_angle + (0.0 if _is_whole(travel) else travel % 1 * self.sector.repeat)
