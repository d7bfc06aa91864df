"""The parts of an HTML page that needs no script and no other file."""

import base64
import json
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.results.files import replacing

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>dolfinx-hmm report</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left }
td { overflow-wrap: anywhere; font-variant-numeric: tabular-nums }
figure { display: inline-block; margin: .5rem; vertical-align: top }
img { max-width: 100%; max-height: 46rem }
.alert { background: #fff0e0; border-left: 4px solid #c50; padding: .5rem 1rem }
</style>
"""
LONGEST_VALUE = 300
"""The characters of an input that are shown."""


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return "" if value is None else escape(str(value))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _inputs(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _inputs(inner, f"{key}.{name}" if key else str(name))
    elif value is not None:
        text = json.dumps(value, ensure_ascii=False, default=str)
        yield key, text[:LONGEST_VALUE] + "…" * (len(text) > LONGEST_VALUE)


def inputs_table(summary: Json, sizes: Iterable[str]) -> str:
    """Its case, some of its other entries, and the versions."""
    others = {key: summary.get(key) for key in (*sizes, "versions")}
    return table(["key", "value"], [*_inputs(summary.get("case")), *_inputs(others)])


def warnings_section(summary: Json) -> list[str]:
    each = [f'<p class="alert">{escape(message)}</p>' for message in summary.get("warnings", ())]
    return ["<h2>Warnings</h2>", *(each or ["<p>None.</p>"])]


def figures(pictures: Iterable[Path]) -> Iterator[str]:
    for path in pictures:
        data = base64.b64encode(path.read_bytes()).decode()
        source = f"data:image/{path.suffix[1:]};base64,{data}"
        yield f'<figure><img alt="{escape(path.stem)}" src="{source}"></figure>'


def write_page(sections: Iterable[str], path: Path) -> None:
    with replacing(path) as file:
        file.write((_HEAD + "\n".join(sections) + "\n</html>\n").encode(errors="replace"))
