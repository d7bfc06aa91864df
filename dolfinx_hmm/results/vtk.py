"""VTK files for ParaView and PyVista.

They are written here because importing VTK would slow the start of every run, and because its
writers do not raise an error when the disk is full.
"""

from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from dolfinx_hmm.fem.fields import Grid
from dolfinx_hmm.results.files import replacing


def write_grid(grid: Grid, path: Path) -> None:
    """An unstructured grid (.vtu), with raw appended data."""
    count, corners = grid.elements.shape
    cells = {
        "connectivity": grid.elements.ravel().astype(np.int32),
        "offsets": corners * np.arange(1, count + 1, dtype=np.int32),
        "types": np.full(count, grid.kind, dtype=np.uint8),
    }
    sections: dict[str, dict[str, np.ndarray]] = {
        "Points": {"points": grid.points},
        "Cells": cells,
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    lines = [
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{count}">',
    ]
    blocks, offset = [], 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            kind = array.dtype.name.title().replace("Uint", "UInt")
            lines.append(
                f'<DataArray type="{kind}" Name={quoteattr(name)} format="appended" '
                f'NumberOfComponents="{array.size // len(array)}" offset="{offset}"/>'
            )
            blocks += [array.nbytes.to_bytes(8, "little"), array.tobytes()]
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines.append('</Piece></UnstructuredGrid><AppendedData encoding="raw">_')
    with replacing(path) as file:
        file.writelines(["\n".join(lines).encode(), *blocks, b"\n</AppendedData></VTKFile>\n"])


def write_series(files: dict[float, str], path: Path) -> None:
    """A time series (.pvd), from each time's file."""
    lines = [f'<DataSet timestep="{t!r}" file={quoteattr(name)}/>' for t, name in files.items()]
    text = '<VTKFile type="Collection" version="0.1"><Collection>\n{}\n</Collection></VTKFile>\n'
    with replacing(path) as file:
        file.write(text.format("\n".join(lines)).encode())
