"""Run the examples and the demos, and write their pictures and pages into docs/.

python scripts/gallery.py [NAME ...]
"""

import ast
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
PICTURES, TIMES = ROOT / "docs/pictures", ROOT / "docs/pictures/seconds.json"
EXAMPLES = {
    "transformer": (
        "A loaded three-phase transformer in its steady state.",
        "device_mean_loss_density",
    ),
    "motor": ("A motor with buried magnets, on sine currents.", "device_mean_loss_density"),
    "motor-dxf": ("The same motor from a DXF drawing.", "device_mean_loss_density"),
    "pwm-motor": ("The same motor on an inverter.", "curves"),
    "induction-motor": ("An induction motor with a cage, on the mains.", "device_b"),
    "pwm-choke": (
        "A smoothing choke: a switched voltage and a DC bias.",
        "two_scale_b",
    ),
    "ferrite-choke": (
        "A buck converter's choke: a hot ferrite under a bias and a triangular ripple.",
        "device_mean_loss_density",
    ),
    "flyback": ("A flyback converter on ferrite, wound with litz.", "device_mean_loss_density"),
    "rectifier": ("A mains transformer on a bridge and a capacitor.", "curves"),
    "ei-core": ("The section of an E-I choke, with its sheets along the depth.", "device_b"),
    "ring-core": ("A gapped ring of sheets, on tetrahedra.", "device_mean_loss_density"),
    "inductor": ("A 3D laminated inductor with fringing flux.", "device_b"),
    "pot-core": ("An axisymmetric pot core of irregular coated grains.", "two_scale_b"),
    "composite-core": ("A 3D block of grains in a coil.", "two_scale_b"),
    "own-law": ("A 2D gapped inductor with a law in Python.", "device_b"),
    "smc": ("The paper's composite benchmark.", "two_scale_b"),
    "smc-resolved": ("The same with every grain meshed.", "device_loss_density"),
}
DEMOS = {name: f"{name}.png" for name in ("steel", "transformer", "core_3d", "composite")}
DEMOS |= {
    "hysteresis": "out/hysteresis/loops.png",
    "own_term": "own_term.png",
    "own_cell": "own_cell.png",
    "heat": "heat.png",
    "strategy": "strategy.png",
    "benchmark": "benchmark.png",
}


def timed(folder, *words):
    """The seconds of processor time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *words], cwd=folder, check=True)
    return round(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def keep(source, name):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((1300, 1000))
    picture.quantize(method=Image.Quantize.MEDIANCUT).save(PICTURES / f"{name}.png", optimize=True)


def draw_map(folder):
    """The example motor's: as in its report, and its efficiency alone."""
    from dolfinx_hmm import EfficiencyMap
    from dolfinx_hmm.plot.maps import map_picture

    timed(folder, "-m", "dolfinx_hmm", "example", "motor", ".")
    timed(folder, "-m", "dolfinx_hmm", "map", "case.toml", "--out", "out")
    keep(folder / "out/map.png", "motor-map-whole")
    found = EfficiencyMap.load(folder / "out")
    map_picture(found.points, found.summary, folder / "one.png", whole=False)
    keep(folder / "one.png", "motor-map")


def run(name, folder):
    if name == "map":
        return draw_map(folder)
    if name in EXAMPLES:
        timed(folder, "-m", "dolfinx_hmm", "example", name, ".")
        seconds = timed(folder, "-m", "dolfinx_hmm", "run", "case.toml", "--out", "out", "--plot")
        keep(folder / f"out/pictures/{EXAMPLES[name][1]}.png", name)
    else:
        seconds = timed(folder, ROOT / f"demos/{name.removeprefix('demo_')}.py")
        keep(folder / DEMOS[name.removeprefix("demo_")], name)
    TIMES.write_text(json.dumps(json.loads(TIMES.read_text()) | {name: seconds}, indent=1) + "\n")


def table(rows):
    """Of a name, a sentence, seconds and a picture each."""
    lines = ["| | What it shows | Seconds | |", "|---|---|---|---|"]
    for name, text, seconds, picture in rows:
        lines.append(f"| {name} | {text} | {seconds} | ![{text}](pictures/{picture}.png) |")
    return "\n".join(lines)


def write_pages():
    seconds = json.loads(TIMES.read_text())
    timing = (
        "The seconds are the processor's, with the pictures, on the machine of "
        "[Performance](performance.md).\n`scripts/gallery.py` measures them, and writes this page."
    )
    examples = ((f"`{name}`", text, seconds[name], name) for name, (text, _) in EXAMPLES.items())
    demos = []
    for name in DEMOS:
        title = ast.get_docstring(ast.parse((ROOT / f"demos/{name}.py").read_text())).split("\n")[0]
        link = f"[`{name}.py`](../demos/{name}.py)"
        demos.append((link, f"{title.lstrip('# ')}.", seconds[f"demo_{name}"], f"demo_{name}"))
    pages = {
        "gallery": (
            "`dolfinx-hmm example NAME DIR` writes an example's case and files, and "
            "`make demo EXAMPLE=NAME` runs it too.",
            examples,
        ),
        "demos": (
            "These short scripts use the Python API. Each begins by explaining itself, and "
            "`--small` makes it quick.",
            demos,
        ),
    }
    for page, (words, rows) in pages.items():
        text = f"# {page.capitalize()}\n\n{words}\n{timing}\n\n{table(rows)}\n"
        (ROOT / f"docs/{page}.md").write_text(text)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*EXAMPLES, "map", *(f"demo_{name}" for name in DEMOS)]:
        with tempfile.TemporaryDirectory() as folder:
            run(name, Path(folder))
    if len(json.loads(TIMES.read_text())) == len(EXAMPLES) + len(DEMOS):
        write_pages()
