"""What `solve` returns."""

from pathlib import Path
from typing import TYPE_CHECKING

from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from dolfinx_hmm.aliases import ViewOption
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.results.checkpoint import Snapshot
from dolfinx_hmm.results.data import ResultData

if TYPE_CHECKING:
    import pyvista  # Importing VTK would slow the start of every run.


class Result(ResultData):
    """A run's quantities, summary and stored fields. `Result.load(folder)` opens a saved one.

    Attributes:
        functions: DOLFINx functions at the last step, by name: the potential "a", and "b", "h",
            "j", "loss_density", "mean_loss_density" and "heat_density" with one value an element.
            Empty after `load`, and after resuming a run that had already ended.
        coefficients: Likewise the arrays that `Problem.forms.assign` takes.
        state: What `solve(start=)` begins from, if there is no folder whose checkpoint holds it.
    """

    def __init__(self, folder: Path | None) -> None:
        super().__init__(folder)
        self.functions: dict[str, Function] = {}
        self.coefficients: dict[str, Array] = {}
        self.state: Snapshot | None = None

    def __del__(self) -> None:
        # Its functions may be the last to hold their mesh: see `Problem.__del__`.
        vars(self).clear()

    def functions_at(
        self, time: float | None = None, mesh: Mesh | None = None
    ) -> dict[str, Function]:
        """The `functions` of a stored step, by default the last. Collective.

        They have the single precision of the stored fields. After `load` they are on a new mesh,
        unless you give the `Problem`'s.
        """
        from dolfinx_hmm.run.functions import functions_at

        if mesh is None and self.functions:
            mesh = self.functions["a"].function_space.mesh
        return functions_at(self, time, mesh)

    def device(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The device's fields at the stored step nearest to a time, as a PyVista grid."""
        from dolfinx_hmm.plot.grids import device_grid

        return device_grid(self, time)

    def cell(
        self, point: ArrayLike | None = None, time: float | None = None
    ) -> "pyvista.UnstructuredGrid":
        """Likewise, the fields in the stored cell nearest to a point."""
        from dolfinx_hmm.plot.grids import cell_grid

        return cell_grid(self, point, time)

    def rebuild(
        self, points: ArrayLike, time: float | None = None, origin: ArrayLike | None = None
    ) -> dict[str, Array]:
        """The fine-scale b, h, j and loss density at points (m), from the nearest stored cells.

        `origin` is a point of the device on which a corner of a cell lies; by default the low
        corner of each region. "j" and "loss_density" lack the currents that σ_M carries.
        """
        from dolfinx_hmm.plot.rebuild import rebuild

        return rebuild(self, points, time, origin)

    def report(self, folder: str | Path | None = None) -> Path:
        """Draw the usual pictures, and write `report.html`, by default into the run's folder."""
        from dolfinx_hmm.plot.report import write_report
        from dolfinx_hmm.plot.views import usual_pictures

        if (where := self.folder if folder is None else Path(folder)) is None:
            raise InputError("The run has no folder. Give one for the report.")
        return write_report(self, usual_pictures(self, where / "pictures"), where / "report.html")

    def plot(
        self, view: str = "device", file: str | Path | None = None, **options: ViewOption
    ) -> None:
        """Draw a view into a PNG file (a GIF for "animation"), or with no file in a window.

        Args:
            view: "device", "cell", "two_scale", "rebuilt", "line", "animation", "curves",
                "loops" or "convergence".
            file: Where to save it.
            options: `field` ("b", "h", "j", "loss_density", "mean_loss_density",
                "heat_density"), `time`, `point`, `normal`, `start`, `end`, `origin` and `zoom`, as
                far as the view uses them.
        """
        from dolfinx_hmm.plot.views import draw

        draw(self, view, None if file is None else Path(file), **options)


def plot_fit(fit: SteelFit, file: str | Path | None = None, title: str = "steel") -> None:
    """Draw a steel's measured and modelled loss into a PNG file, or with no file in a window."""
    from dolfinx_hmm.plot.fit import fit_picture

    fit_picture(title, fit, None if file is None else Path(file))
