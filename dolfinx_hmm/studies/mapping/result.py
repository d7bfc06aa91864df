"""What `efficiency_map` returns, and its folder."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.arrays import Array
from dolfinx_hmm.results.data import FORMAT_VERSION
from dolfinx_hmm.results.files import read_json, read_table, write_columns, write_json
from dolfinx_hmm.results.folder import REFINED_MESH, remove_if_empty
from dolfinx_hmm.studies.mapping.bench import TASKS
from dolfinx_hmm.studies.mapping.tabling import Perform

SUMMARY, POINTS, FLUX_MAP = "map.json", "map.csv", "flux_map.csv"
PICTURE, FLUX_PICTURE, REPORT = "map.png", "flux_map.png", "map.html"


def clear_map(folder: Path, *, tasks: bool) -> None:
    """Remove its files, and with `tasks` all that it could resume from."""
    for path in (folder / TASKS).glob("*") if tasks else ():
        if re.fullmatch(r"(node|run)_[0-9a-f]{8}\.(npz|json)(\.part)?", path.name):
            path.unlink()
    remove_if_empty([folder / TASKS])
    for name in (POINTS, FLUX_MAP, PICTURE, FLUX_PICTURE, REPORT, REFINED_MESH):
        (folder / name).unlink(missing_ok=True)


@dataclass(frozen=True)
class EfficiencyMap:
    """A machine over its speeds and torques. `EfficiencyMap.load(folder)` opens a saved one.

    Attributes:
        points: The columns of `map.csv`.
        flux_map: Those of `flux_map.csv`.
        summary: The content of `map.json`: the base speed, the best point, the checks and more.
    """

    points: dict[str, Array]
    flux_map: dict[str, Array]
    summary: Json

    @classmethod
    def load(cls, folder: str | Path) -> "EfficiencyMap":
        summary = read_json(Path(folder) / SUMMARY, FORMAT_VERSION)
        return cls(read_table(Path(folder) / POINTS), read_table(Path(folder) / FLUX_MAP), summary)

    def plot(self, file: str | Path | None = None) -> None:
        """Draw the efficiency, the losses, the currents and the voltage, or show them."""
        from dolfinx_hmm.plot.maps import map_picture

        map_picture(self.points, self.summary, None if file is None else Path(file))

    def write(self, folder: Path, perform: Perform) -> None:
        """The tables come first, so that nothing is lost if a picture fails."""
        from dolfinx_hmm.plot.maps import flux_picture, write_map_report

        write_columns(folder / POINTS, self.points)
        write_columns(folder / FLUX_MAP, self.flux_map)
        write_json(folder / SUMMARY, self.summary)
        pictures = [folder / PICTURE, folder / FLUX_PICTURE]
        in_axes = partial(flux_picture, self.flux_map, self.summary, pictures[1])
        perform("pictures", [partial(self.plot, pictures[0]), in_axes])
        write_map_report(self.summary, pictures, folder / REPORT)
