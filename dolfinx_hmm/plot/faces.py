"""The numbered faces of a drawing."""

from pathlib import Path

from matplotlib import colormaps
from shapely import MultiLineString, plotting

from dolfinx_hmm.geometry.faces import Faces, point_inside, words
from dolfinx_hmm.plot.style import figure, finish
from dolfinx_hmm.readers.dxf import Dxf


def show_faces(drawing: Path, picture: Path) -> list[str]:
    """Draw the faces and any open ends, and give a line of text for each."""
    file = Dxf(drawing)
    drawn = Faces(file.curves, file.tolerance)
    made, (axes,) = figure(picture)
    made.set_size_inches(12, 12)
    plotting.plot_line(MultiLineString(drawn.edges), axes, False, "black", linewidth=0.6)
    for number, face in enumerate(drawn.faces, start=1):
        plotting.plot_polygon(face, axes, False, colormaps["tab20"](number % 20), linewidth=0)
        axes.text(*point_inside(face).coords[0], number, ha="center", va="center")
    for end in (ends := list(drawn.open_ends(drawn.device([], [])))):
        axes.plot(end.x, end.y, "o", color="red", markersize=16, fillstyle="none")
    finish(made, picture)
    return [*map(drawn.name, drawn.faces), *(f"an open contour, at {words(end)}" for end in ends)]
