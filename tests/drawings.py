"""What a picture shows, read back as its viewer would read it."""

import numpy as np
import pyvista as pv
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from scipy.spatial import KDTree


class Drawings:
    """Notes what pixels do not tell: the ends of the colour bars, the words, and the curves."""

    def __init__(self, monkeypatch):
        screenshot, savefig, chart = pv.Plotter.screenshot, Figure.savefig, pv.ChartMPL

        def note_scene(canvas, *arguments, **keywords):
            self.bars = [bar.GetLookupTable() for bar in canvas.scalar_bars.values()]
            actors = [actor for panel in canvas.renderers for actor in panel.GetViewProps()]
            self.words = [actor.input for actor in actors if isinstance(actor, pv.Text)]
            return screenshot(canvas, *arguments, **keywords)

        def note_figure(figure, *arguments, **keywords):
            self.axes = figure.axes
            return savefig(figure, *arguments, **keywords)

        def note_chart(figure):
            self.axes = figure.axes
            return chart(figure)

        monkeypatch.setattr(pv, "ChartMPL", note_chart)
        monkeypatch.setattr(pv.Plotter, "screenshot", note_scene)
        monkeypatch.setattr(Figure, "savefig", note_figure)

    def field(self, file, panel=0, frame=0):
        """The values that a panel's colours have on its bar, as [x, y] from the lower left."""
        with Image.open(file) as image:
            image.seek(frame)
            pixels = np.asarray(image.convert("RGB"))[::-1].swapaxes(0, 1)
        painted = ndimage.minimum_filter(pixels.min(axis=-1) < 250, 5)
        boxes = ndimage.find_objects(ndimage.label(painted)[0])
        box = [box for box in boxes if min(painted[box].shape) > 100][panel]
        bar = self.bars[panel]
        colours = 255 * np.array([bar.GetTableValue(k)[:3] for k in range(256)])
        packed, places = np.unique(pixels[box] @ [1, 256, 256**2], return_inverse=True)
        distance, index = KDTree(colours).query(packed[:, None] // [1, 256, 256**2] % 256)
        values = np.interp(index + 0.5, [0, 256], bar.GetRange())
        return np.where(distance < 12, values, np.nan)[places]  # Lines and marks have no value.


def at(field, x, y):
    """The value around a place, which is given in shares of the width and the height."""
    i, j = (np.array(field.shape) * [x, y]).astype(int)
    return np.nanmedian(field[i - 6 : i + 7, j - 6 : j + 7])
