"""Meshes in Abaqus input files, which Gmsh writes but does not read."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.readers.decks import USE, Deck, Element, real, whole_text
from dolfinx_hmm.readers.text import on_damage, warn

# A family of element types and its dimension. The number after it counts the nodes.
_FAMILIES = {
    r"T[23]D|DC1D": 1,
    r"CP[SE]G?|(?:D?C|CG|AC)AX|(?:DC|EMC|AC)2D|[MR]3D|SFM3D|D?S": 2,
    r"(?:D|EM|A)?C3D": 3,
}
_CORNERS = {
    1: {2: 2, 3: 2},
    2: {3: 3, 6: 3, 4: 4, 8: 4, 9: 4},
    3: {4: 4, 10: 4, 8: 8, 20: 8, 27: 8},
}
# The corners of the faces S1, S2, ... of each (dimension, corners).
_FACES: dict[tuple[int, int], list[tuple[int, ...]]] = {
    (2, 3): [(0, 1), (1, 2), (2, 0)],
    (2, 4): [(0, 1), (1, 2), (2, 3), (3, 0)],
    (3, 4): [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    (3, 8): [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
# These make or move nodes or elements, so the mesh would be wrong without them.
_UNSUPPORTED = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_UNSUPPORTED |= {"IMPERFECTION", "SYMMETRICMODELGENERATION", "MODELCHANGE", "INCLUDE"}
# Any other parameter might change what the data of these keywords mean.
_PARAMETERS = {
    "NODE": ("NSET", "SYSTEM"),
    "ELEMENT": ("TYPE", "ELSET"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
}
_MOVING = ("INSTANCE", "SYSTEM")
_KEYWORDS = {*_UNSUPPORTED, *_PARAMETERS, *_MOVING, "SURFACE", "PART", "ENDINSTANCE", "END"}
_WRITE_OUT = "List each node and element in the file, in global Cartesian coordinates."
_INCLUDE = r'\*INCL?U?D?E? *, *IN?P?U?T? *= *"?([^"\n]+)'
# A keyword's line goes on after a comma, unless data follow.
_CONTINUED = re.compile(r"(?mi)^\*.*(,\n(?:.*=.*|(?:gene?r?a?t?e?|internal|unsorted)\b.*))+")
_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')  # that is not between quotes


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _spelt_out(word: str, known: Collection[str]) -> str:
    """Abaqus takes any start of a word that tells it from the others."""
    word = "".join(word.upper().split())
    fitting = sorted(name for name in known if word and name.startswith(word))
    if len(fitting) > 1 and word not in known:
        raise InputError(f"'{word}' may stand for {' or '.join(fitting)}. Spell it out.")
    return fitting[0] if fitting else word


def _cards(path: Path) -> list[_Card]:
    lines = map(str.strip, whole_text(path, _INCLUDE).split("\n"))
    text, cards = "\n".join(line for line in lines if not line.startswith("**")), list[_Card]()
    for line in _CONTINUED.sub(lambda found: found[0].replace("\n", ""), text).split("\n"):
        fields = _COMMA.split(line.rstrip(", ")) if '"' in line else line.rstrip(", ").split(",")
        words = [word.strip().strip('"') for word in fields]
        if line.startswith("*"):
            keyword = _spelt_out(words[0][1:], _KEYWORDS)
            known = _PARAMETERS.get(keyword, ("NAME", "COMBINE"))
            pairs = (word.partition("=") for word in words[1:] if word)
            options = {_spelt_out(key, known): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(keyword, options, []))
        elif cards and line:
            cards[-1].rows.append(words)
    return cards


def _kind(name: str) -> tuple[int, int]:
    """The dimension and the nodes of an element type."""
    for family, dim in _FAMILIES.items():
        if (found := re.match(rf"(?:{family})(\d+)", name)) and int(found[1]) in _CORNERS[dim]:
            return dim, int(found[1])
    raise InputError(f"Elements of the type {name} are not supported. {USE}")


class _Deck(Deck):
    """What the cards so far define. Names are the same in upper and lower case."""

    def __init__(self) -> None:
        super().__init__()
        self.last_element = 0
        self.sets: dict[str, list[int]] = {}
        self.surfaces: dict[str, list[Element]] = {}
        self.used_nodes: set[int] = set()
        self.spelling: dict[str, str] = {}
        self._assembled, self._part_sets = False, set[str]()

    def _key(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def _listed(self, word: str) -> list[int]:
        """The elements that a number or a set's name stands for, with or without its instance."""
        name = word.upper() if word.upper() in self.sets else word.upper().rpartition(".")[2]
        return self.sets[name] if name in self.sets else [int(name)]

    def add(self, card: _Card) -> None:
        keyword, options, rows = card
        moves = keyword in _MOVING and any(real(x) for row in rows for x in row)
        if keyword in _UNSUPPORTED or moves:
            raise InputError(f"This *{keyword} is not supported. {_WRITE_OUT}")
        for name, value in options.items() if keyword in _PARAMETERS else ():
            if name not in _PARAMETERS[keyword] or (name == "SYSTEM" and value[:1] not in "Rr"):
                raise InputError(f"*{keyword} with {name} is not supported. {_WRITE_OUT}")
        if keyword == "ENDINSTANCE":
            self._assembled, self._part_sets = True, set(self.sets)
        elif keyword == "NODE":
            self._add_nodes(card)
        elif keyword == "ELEMENT":
            self._add_elements(card)
        elif keyword == "ELSET":
            # The assembly's sets are not the part's, although both begin with "Set-1".
            scope = "Assembly." * (options["ELSET"].upper() in self._part_sets)
            members = self.sets.setdefault(self._key(scope + options["ELSET"]), [])
            for row in rows:
                if "GENERATE" in options:
                    first, last, step = map(int, [*row, "1"][:3])
                    span = range(first, min(last, self.last_element) + 1, step)
                    members += [number for number in span if number in self.elements]
                else:
                    members += [number for word in row for number in self._listed(word)]
        elif keyword == "SURFACE":
            self._add_surface(card)

    def _add_nodes(self, card: _Card) -> None:
        for number, *words in card.rows:
            # The assembly's own nodes are reference points, which are numbered from 1 again.
            if not (self._assembled and int(number) in self.nodes):
                self.add_node(int(number), [real(word) for word in [*words, "", ""][:3]])

    def _combined(self, how: str, names: list[str]) -> list[Element] | None:
        keys = [name if name in self.surfaces else name.rpartition(".")[2] for name in names]
        if not set(keys) <= self.surfaces.keys():
            return None
        first, *others = (self.surfaces[key] for key in keys)
        rest = dict.fromkeys(face for other in others for face in other)
        return {
            "UNION": list(dict.fromkeys(first) | rest),
            "INTERSECTION": [face for face in first if face in rest],
            "DIFFERENCE": [face for face in first if face not in rest],
        }.get(_spelt_out(how or "UNION", ("UNION", "INTERSECTION", "DIFFERENCE")))

    def _faces(self, rows: list[list[str]]) -> list[Element] | None:
        if not all(len(row) == 2 and re.fullmatch(r"[Ss][1-6]", row[1]) for row in rows):
            return None
        return [
            (dim - 1, tuple(corners[k] for k in _FACES[dim, len(corners)][int(label[1]) - 1]))
            for word, label in rows
            for dim, corners in (self.elements[number] for number in self._listed(word))
        ]

    def _add_surface(self, card: _Card) -> None:
        """One that cannot be read is left out whole, so that it cannot be used in part."""
        name, how = card.options["NAME"], card.options.get("COMBINE")
        words = [word.upper() for row in card.rows for word in row]
        if (faces := self._faces(card.rows) if how is None else self._combined(how, words)) is None:
            warn(f"The surface '{name}' is left out. To use it, list its faces as S1 to S6.")
        else:
            self.surfaces.setdefault(self._key(name), []).extend(faces)

    def _add_elements(self, card: _Card) -> None:
        dim, count = _kind(card.options["TYPE"].upper())
        table = np.array([int(word) for row in card.rows for word in row]).reshape(-1, count + 1)
        for number, *nodes in table.tolist():
            self.used_nodes.update(nodes)
            # A truss lists its nodes along its length.
            ordered = [nodes[0], nodes[-1]] if dim == 1 else nodes
            self.add_element(number, dim, _CORNERS[dim][count], ordered)
        self.last_element = int(table[:, 0].max(initial=self.last_element))
        if "ELSET" in card.options:
            self.sets.setdefault(self._key(card.options["ELSET"]), []).extend(table[:, 0].tolist())


def read_abaqus(path: Path, scale: float) -> TaggedMesh:
    """The mesh of one part. Element sets and surfaces are its groups, numbered as they come."""
    cards, deck = _cards(path), _Deck()
    for keyword in ("PART", "INSTANCE"):
        if sum(card.keyword == keyword for card in cards) > 1:
            raise InputError(f"It has more than one *{keyword}. Merge them into one part.")
    for card in cards:
        with on_damage(f"A *{card.keyword} is truncated or damaged"):
            deck.add(card)
    # The format does not mark its end.
    if cards and cards[-1].keyword == "ELEMENT" and (spare := deck.nodes.keys() - deck.used_nodes):
        raise InputError(
            f"It seems truncated: it ends among its elements, and {len(spare)} nodes are in none. "
            "If it is whole, add the line *END."
        )
    deck.add_group(list(deck.elements.values()), None)
    for tag, (key, name) in enumerate(deck.spelling.items(), start=1):
        elements = deck.members(name, deck.sets.get(key, []))
        deck.add_group(elements + deck.surfaces.get(key, []), tag, name)
    return deck.mesh(scale)
