"""Members that release 0.2.0 gave its public classes, and that nothing here uses."""

from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.migrations.cells import first_mesh, has_remeshed_cells, on_first_meshes


def _with_released_cells(self: Problem) -> Problem:
    return on_first_meshes(self)


def keep_released_names() -> None:
    for owner, name, member in (
        (Problem, "with_released_cells", _with_released_cells),
        (Problem, "has_remeshed_cells", property(has_remeshed_cells)),
        (Cell, "as_released", property(first_mesh)),
    ):
        setattr(owner, name, member)
