"""Meshes in Nastran's bulk data. Gmsh and meshio pass over its frames and its included files."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.readers.decks import TRUNCATED, USE, Deck, real, whole_text
from dolfinx_hmm.readers.text import on_damage

# The dimension, the corners, and the nodes with those on the edges, which may be left blank.
_ELEMENTS = {
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (1, 2, 2)),
    **dict.fromkeys(("CTRIA3", "CTRIAR"), (2, 3, 3)),
    **dict.fromkeys(("CTRIA6", "CTRIAX"), (2, 3, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR"), (2, 4, 4)),
    **dict.fromkeys(("CQUAD", "CQUAD8", "CQUAD9", "CQUADX"), (2, 4, 8)),
    **{"CTETRA": (3, 4, 10), "CHEXA": (3, 8, 20)},
}
# These cards give the third field of others where that is blank.
_DEFAULTS = {"GRDSET": "GRID", "BAROR": "CBAR", "BEAMOR": "CBEAM"}
# Between quotes, a name may go on over several lines.
_INCLUDE = r"""INCLUDE[ \t]+['"]?((?<=['"])[^'"$]+(?=['"])|[^'"$\n]+)"""
# All other cards that make nodes or elements. Springs, masses and dampers have no shape.
_UNSUPPORTED = r"BEGIN.*|E?GRID.+|EGRID|C(?!END|SET|ORD|ONM|ONV|MASS|ELAS|DAMP|VISC|BUSH|GAP).*|=.*"


def _cards(path: Path) -> list[list[str]]:
    """Each with its name and its fields, from lines of any of the three widths."""
    text = whole_text(path, _INCLUDE).upper()
    bulk, *end = re.split(
        r"(?m)^\s*ENDDATA", re.split(r"(?m)^\s*BEGIN +BULK.*", text, maxsplit=1)[-1]
    )
    if not end:
        raise InputError(TRUNCATED)
    if any(re.search(r"(?m)^(GRID|C[A-Z]{3})", part) for part in end[:-1]):
        raise InputError("Cards follow an ENDDATA. Remove that from the files that it includes.")
    cards: list[list[str]] = []
    for line in filter(str.strip, (line.split("$")[0].expandtabs(8) for line in bulk.split("\n"))):
        name, *fields = map(str.strip, line.split(",") if "," in line else [line[:8]])
        count = 4 if "*" in name else 8
        if not fields:
            fields = [line[k : k + 64 // count].strip() for k in range(8, 72, 64 // count)]
        elif len(fields) == count + 1 and not fields[-1].isdigit():
            fields.pop()  # The mark of the next line
        fields += [""] * (count - len(fields))
        if name[:1] in "+*" and cards:
            cards[-1] += fields
        else:
            cards.append([name.rstrip("*"), *fields])
    return cards


def read_nastran(path: Path, scale: float) -> TaggedMesh:
    """The numbers of the properties are its groups. A blank one is its element's own number."""
    cards, deck, groups = _cards(path), Deck(), defaultdict[int, list[int]](list)
    for name, number, parent, *fields in cards:
        if name.startswith("CORD") and number.isdigit():
            with on_damage(f"The card {name} {number} is damaged"):
                words = [*fields, *[""] * 9][:9] if name.startswith("CORD2") else [""] * 9
                points = np.reshape([real(word) for word in words], (3, 3))
                deck.frames[int(number)] = name.removeprefix("CORD2"), int(parent or 0), points
    usual = {_DEFAULTS[card[0]]: card[2] for card in cards if card[0] in _DEFAULTS}
    for name, number, table, *fields in cards:
        table = table or usual.get(name, "")
        with on_damage(f"The card {name} {number} is damaged"):
            if name == "GRID":
                x = np.array([real(word) for word in fields[:3]])
                deck.add_node(int(number), deck.placed(x, int(table or 0)).tolist())
            elif name in _ELEMENTS:
                dim, corners, count = _ELEMENTS[name]
                nodes = [int(fields[k]) for k in range(corners)]
                if any(others := [*fields, *[""] * count][corners:count]):
                    nodes += [int(word) if word.isdigit() else 0 for word in others]
                deck.add_element(int(number), dim, corners, nodes)
                groups[int(table or number)].append(int(number))
            elif re.fullmatch(_UNSUPPORTED, name):
                raise InputError(f"The card {name} is not supported. {USE}")
    for tag, numbers in sorted(groups.items()):
        deck.add_group(deck.members("", numbers), tag or None)
    return deck.mesh(scale)
