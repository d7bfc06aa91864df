"""Meshes in I-DEAS universal files, as Salome writes them. Gmsh would drop most of their groups."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.readers.decks import TRUNCATED, USE, Deck, real
from dolfinx_hmm.readers.text import on_damage, read_text

_NODES = ("15", "781", "2411")
# For each dataset: an element's fields, its type's and its property's, and a beam's extra ones.
_ELEMENTS = {"71": (7, 2, 3, 0), "780": (8, 1, 3, 5), "2412": (6, 1, 2, 3)}
# For each dataset, the fields of a group's member.
_GROUPS = dict.fromkeys(("752", "2417", "2429", "2430", "2432"), 2)
_GROUPS |= dict.fromkeys(("2435", "2452", "2467", "2477"), 4)
_AN_ELEMENT, _POINT_MASS = 8, 161
_TYPES = {1: range(11, 33), 2: range(41, 97), 3: range(111, 119)}
# By dimension and nodes. Those on the edges stand between the corners.
_CORNERS = {(1, 2): (0, 1), (1, 3): (0, 2), (2, 6): (0, 2, 4), (2, 8): (0, 2, 4, 6)}
_CORNERS |= {(3, 10): (0, 2, 4, 9), (3, 20): (0, 2, 4, 6, 12, 14, 16, 18)}
_CORNERS |= {kind: tuple(range(kind[1])) for kind in ((2, 3), (2, 4), (3, 4), (3, 8))}
_CORNERS |= {(2, 9): _CORNERS[2, 4], (3, 27): _CORNERS[3, 8]}  # Gmsh's, with the corners first


def _take[T](items: Iterator[T], count: int) -> list[T]:
    if len(taken := list(islice(items, count))) < count:
        raise ValueError("it ends early")
    return taken


class _Universal(Deck):
    def __init__(self) -> None:
        super().__init__()
        self.properties: dict[int, int] = {}
        self.groups: list[tuple[int, str, list[int]]] = []

    def read(self, dataset: str, text: str) -> None:
        if dataset == "18":
            for head, _, *rows in zip(*[iter(text.splitlines())] * 4, strict=True):
                label, kind, parent, *_ = map(int, head.split())
                origin, on_x, in_xz = np.reshape([real(w) for w in " ".join(rows).split()], (3, 3))
                y = np.cross(in_xz - origin, on_x - origin)
                points = np.array([origin, origin + np.cross(on_x - origin, y), on_x])
                parent = 0 if parent == label else parent
                self.frames[label] = "not Cartesian" if kind else "R", parent, points
        elif dataset in _NODES:
            for number, frame, _, _, *words in zip(*[iter(text.split())] * 7, strict=True):
                # Many programs call the basic frame 1, and do not list it. 2411 has no other.
                basic = dataset == "2411" or (int(frame) == 1 and 1 not in self.frames)
                x = self.placed(np.array([*map(real, words)]), 0 if basic else int(frame))
                self.add_node(int(number), x.tolist())
        elif dataset in _ELEMENTS:
            self._read_elements(map(int, text.split()), *_ELEMENTS[dataset])
        elif dataset in _GROUPS:
            self._read_groups(iter(text.splitlines()), _GROUPS[dataset])
        elif dataset.endswith("b") and dataset[:-1] in (*_NODES, *_ELEMENTS, *_GROUPS):
            raise InputError(f"The binary dataset {dataset} is not supported. Save it as text.")

    def _read_elements(
        self, fields: Iterator[int], size: int, kind: int, table: int, extra: int
    ) -> None:
        for number in fields:
            head = [number, *_take(fields, size - 1)]
            dim = next((dim for dim, types in _TYPES.items() if head[kind] in types), 0)
            nodes = _take(fields, head[-1] + extra * (dim == 1))[-head[-1] :]
            if (dim, len(nodes)) not in _CORNERS and head[kind] != _POINT_MASS:
                raise InputError(f"Elements of the type {head[kind]} are not supported. {USE}")
            corners = _CORNERS.get((dim, len(nodes)), (0,))
            order = [*corners, *(k for k in range(len(nodes)) if k not in corners)]
            self.add_element(number, dim, len(corners), [nodes[k] for k in order])
            self.properties[number] = head[table]

    def _read_groups(self, lines: Iterator[str], width: int) -> None:
        for line in filter(str.strip, lines):
            (number, *_, count), fields = map(int, line.split()), list[int]()
            name = _take(lines, 1)[0].strip()
            while len(fields) < count * width:
                fields += map(int, _take(lines, 1)[0].split())
            members = zip(fields[::width], fields[1::width], strict=True)
            self.groups.append((number, name, [k for kind, k in members if kind == _AN_ELEMENT]))


def read_unv(path: Path, scale: float) -> TaggedMesh:
    """With no groups of its elements, the numbers of their physical properties stand in."""
    deck, parts = _Universal(), re.split(r"(?m)^ *-1 *$", read_text(path, float("inf")))
    if len(parts) % 2 == 0 or parts[-1].strip():
        raise InputError(TRUNCATED)
    for part in sorted(parts[1::2], key=lambda part: not re.match(r"\s*18\b", part)):
        title, _, text = part.lstrip().partition("\n")
        dataset = "".join(title.split()[:1])
        with on_damage(f"Its dataset {dataset} is truncated or damaged"):
            deck.read(dataset, text)
    # Elements that are alike in their property and their groups follow each other, as in Gmsh.
    kinds, alike = {k: [table] for k, table in deck.properties.items()}, dict[object, list[int]]()
    for k, (_, _, members) in enumerate(deck.groups):
        for number in kinds.keys() & members:
            kinds[number].append(k)
    for number, kind in kinds.items():
        alike.setdefault(tuple(kind), []).append(number)
    top = max((dim for dim, _ in deck.elements.values()), default=0)
    grouped = any(kind[1:] and deck.elements[number][0] == top for number, kind in kinds.items())
    for numbers in alike.values() if grouped else sorted(alike.values(), key=lambda n: kinds[n[0]]):
        elements = [
            e for e in deck.members("", numbers) if grouped or e[0] == top or not deck.groups
        ]
        deck.add_group(elements, None if grouped else kinds[numbers[0]][0] or None)
    spare = max([0, *(number for number, _, _ in deck.groups)])
    for number, name, members in deck.groups:
        elements = deck.members(name, members)
        if number < 1 or any(deck.names.get((dim, number), name) != name for dim, _ in elements):
            number = spare = spare + 1
        deck.add_group(elements, number, name)
    return deck.mesh(scale)
