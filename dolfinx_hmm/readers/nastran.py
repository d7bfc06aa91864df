"""Meshes in Nastran's bulk data. Gmsh and meshio pass over its frames and its included files."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.meshes import TaggedMesh
from dolfinx_hmm.readers.decks import TRUNCATED, USE, Deck, from_frame, real, whole_text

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


def _in_basic_frame(x: Array, number: int, frames: dict[int, list[str]]) -> Array:
    """A point that is given in a rectangular, cylindrical or spherical frame."""
    if not number:
        return x
    name, _, parent, *fields = frames.get(number, ["missing", "", ""])
    if not name.startswith("CORD2"):
        raise InputError(f"The frame {number} is {name}. Give it as a CORD2R, CORD2C or CORD2S.")
    (first, second), others = np.radians(x[1:]), {k: v for k, v in frames.items() if k != number}
    if name == "CORD2C":
        x = np.array([x[0] * np.cos(first), x[0] * np.sin(first), x[2]])
    elif name == "CORD2S":
        x = x[0] * np.array(
            [*np.sin(first) * np.array([np.cos(second), np.sin(second)]), np.cos(first)]
        )
    points = np.reshape([real(word) for word in fields[:9]], (3, 3))
    origin, on_z, in_xz = (_in_basic_frame(p, int(parent or 0), others) for p in points)
    z = on_z - origin
    y = np.cross(z, in_xz - origin)
    return from_frame(x, origin, [np.cross(y, z), y, z])


def read_nastran(path: Path, scale: float) -> TaggedMesh:
    """The numbers of the properties are its groups. A blank one is its element's own number."""
    cards, deck, groups = _cards(path), Deck(), defaultdict[int, list[int]](list)
    frames = {int(c[1]): c for c in cards if c[0].startswith("CORD") and c[1].isdigit()}
    usual = {_DEFAULTS[card[0]]: card[2] for card in cards if card[0] in _DEFAULTS}
    for name, number, table, *fields in cards:
        table = table or usual.get(name, "")
        try:
            if name == "GRID":
                x = np.array([real(word) for word in fields[:3]])
                deck.add_node(int(number), _in_basic_frame(x, int(table or 0), frames).tolist())
            elif name in _ELEMENTS:
                dim, corners, count = _ELEMENTS[name]
                nodes = [int(fields[k]) for k in range(corners)]
                if any(others := [*fields, *[""] * count][corners:count]):
                    nodes += [int(word) if word.isdigit() else 0 for word in others]
                deck.add_element(int(number), dim, corners, nodes)
                groups[int(table or number)].append(int(number))
            elif re.fullmatch(_UNSUPPORTED, name):
                raise InputError(f"The card {name} is not supported. {USE}")
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(f"The card {name} {number} is damaged ({error}).") from error
    for tag, numbers in sorted(groups.items()):
        deck.add_group(deck.members("", numbers), tag or None)
    return deck.mesh(scale)
