"""Meshes in Abaqus input files, which Gmsh writes but does not read."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.readers.decks import USE, Deck, Element, lines_of, real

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
_UNSUPPORTED = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT"}
_UNSUPPORTED |= {"IMPERFECTION", "SYMMETRICMODELGENERATION", "MODELCHANGE"}
# A keyword's line goes on after a comma, unless data follow.
_CONTINUED = re.compile(r"(?m)^\*.*(,\n(?i:.*=.*|generate|internal|unsorted))+")
_COMMA = re.compile(r',(?=(?:[^"]*"[^"]*")*[^"]*$)')  # that is not between quotes


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    rows: list[list[str]]


def _cards(path: Path) -> list[_Card]:
    lines = map(str.strip, lines_of(path, r'\s*\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"]+)'))
    text, cards = "\n".join(line for line in lines if not line.startswith("**")), list[_Card]()
    for line in _CONTINUED.sub(lambda found: found[0].replace("\n", ""), text).split("\n"):
        fields = _COMMA.split(line.rstrip(", ")) if '"' in line else line.rstrip(", ").split(",")
        words = [word.strip().strip('"') for word in fields]
        if line.startswith("*"):
            pairs = (word.partition("=") for word in words[1:])
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(words[0][1:].upper().replace(" ", ""), options, []))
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
        moved = keyword == "INSTANCE" and any(real(x) for row in rows for x in row)
        elsewhere = keyword in ("NODE", "ELEMENT") and (
            "INPUT" in options or options.get("SYSTEM", "R").upper() != "R"
        )
        if keyword in _UNSUPPORTED or moved or elsewhere:
            raise InputError(f"This *{keyword} is not supported. Write a flat file, with no parts.")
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
        elif keyword == "SURFACE" and options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            self._add_surface(card)

    def _add_nodes(self, card: _Card) -> None:
        for number, *words in card.rows:
            # The assembly's own nodes are reference points, which are numbered from 1 again.
            if not (self._assembled and int(number) in self.nodes):
                self.add_node(int(number), [real(word) for word in [*words, "", ""][:3]])

    def _add_surface(self, card: _Card) -> None:
        # A surface with other labels is left out whole, so that it cannot be used in part.
        if not all(len(row) == 2 and re.fullmatch(r"[Ss][1-6]", row[1]) for row in card.rows):
            return
        faces = self.surfaces.setdefault(self._key(card.options["NAME"]), [])
        for word, label in card.rows:
            for dim, corners in (self.elements[number] for number in self._listed(word)):
                face = _FACES[dim, len(corners)][int(label[1]) - 1]
                faces.append((dim - 1, tuple(corners[k] for k in face)))

    def _add_elements(self, card: _Card) -> None:
        dim, count = _kind(card.options["TYPE"].upper())
        table = np.array([int(word) for row in card.rows for word in row]).reshape(-1, count + 1)
        for number, *nodes in table.tolist():
            self.used_nodes.update(nodes)
            # A truss lists its nodes along its length.
            corners = (nodes[0], nodes[-1]) if dim == 1 else tuple(nodes[: _CORNERS[dim][count]])
            self.add_element(number, dim, corners)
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
        try:
            deck.add(card)
        except InputError:
            raise
        except (ValueError, LookupError, OverflowError) as error:
            raise InputError(f"A *{card.keyword} is truncated or damaged ({error}).") from error
    # The format does not mark its end.
    if cards and cards[-1].keyword == "ELEMENT" and (spare := deck.nodes.keys() - deck.used_nodes):
        raise InputError(
            f"It seems truncated: it ends among its elements, and {len(spare)} nodes are in none. "
            "If it is whole, add the line *END."
        )
    deck.add_group(list(deck.elements.values()), None)
    for tag, (key, name) in enumerate(deck.spelling.items(), start=1):
        deck.add_group(
            deck.members(name, deck.sets.get(key, [])) + deck.surfaces.get(key, []), tag, name
        )
    return deck.mesh(scale)
