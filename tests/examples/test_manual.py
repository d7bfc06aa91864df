"""The manual's commands, links and scripts, and the figures that its tutorials print."""

import re
import shlex

import pytest
from support import ROOT

from dolfinx_hmm.cli import main
from dolfinx_hmm.cli.arguments import parser

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
COMMAND = r"dolfinx-hmm ((?:run|cell|plot|check|example|fit|sweep|verify|map) [^#&\n]*)"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    text = "".join(blocks(page, "sh")).replace("\\\n", "")
    return [shlex.split(line) for line in re.findall(COMMAND, text)]


def agrees(shown, printed):
    """In all words, and in all numbers within 0.5% or one in their last digit."""
    if re.sub(NUMBER, "#", shown) != re.sub(NUMBER, "#", printed):
        return False
    for ours, theirs in zip(*(re.findall(NUMBER, line) for line in (shown, printed)), strict=True):
        digit = 10.0 ** -len(ours.partition(".")[2]) if "." in ours and "e" not in ours else 0
        if abs(float(ours) - float(theirs)) > max(5e-3 * abs(float(ours)), 1.01 * digit):
            return False
    return True


def assert_printed(page, output):
    shown = "".join(blocks(page, "text")).splitlines()
    missing = [line for line in shown if not any(agrees(line, o) for o in output.splitlines())]
    assert shown and not missing, output


def write_the_coil(folder):
    page = DOCS / "tutorial.md"
    texts = [*blocks(page, "geo"), *blocks(page, "csv"), *blocks(page, "toml")]
    for file, text in zip(
        ("choke.geo", "curve.csv", "losses.csv", "case.toml"), texts, strict=True
    ):
        (folder / file).write_text(text)
    return folder / "case.toml"


@pytest.mark.filterwarnings("default::dolfinx_hmm.errors.ModelWarning")
@pytest.mark.parametrize(
    "line, instead, warning",
    [
        ("dim = 3", "", "the flux in 'core' must cross them"),
        ("dim = 3", "dim = 2", None),
        ('unit = "mm"', "", "'core' is 36 m across"),
    ],
)
def test_a_line_left_out_of_the_coil(tmp_path, capfd, line, instead, warning):
    case = write_the_coil(tmp_path)
    case.write_text(case.read_text().replace(line, instead))
    assert main(["check", str(case), "--set", "output.probes={}"]) == 0
    said = capfd.readouterr().err
    assert warning in said if warning else not said


@pytest.mark.parametrize("name", ["tutorial", "motor", "converters"])
def test_a_tutorial_prints_its_figures(tmp_path, monkeypatch, capfd, name):
    page = DOCS / f"{name}.md"
    monkeypatch.chdir(tmp_path)
    if name == "tutorial":
        write_the_coil(tmp_path)
    for words in commands(page):
        assert main(words) == 0
    printed = capfd.readouterr()
    assert_printed(page, printed.out)
    assert "warning" not in printed.err.lower()
    if name == "tutorial":
        watts = re.findall(r"=[34]00: iron loss (\S+)", printed.out)
        assert sorted(map(float, watts)) == pytest.approx([13, 24], rel=0.04)


@pytest.mark.parametrize("name", ["plugin", "materials"])
def test_python_in_the_manual(tmp_path, monkeypatch, capfd, name):
    page, names = DOCS / f"{name}.md", {}
    monkeypatch.chdir(tmp_path)
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    if name == "plugin":
        assert_printed(page, capfd.readouterr().out)
        assert (tmp_path / "limb.png").exists()
    else:
        assert names["h"][0, 0] == pytest.approx(400 * 0.5 + 0.1 * 0.5 / 1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_links(page):
    for words in commands(page):
        assert parser().parse_args(words).command == words[0]
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
        assert (page.parent / target).exists(), target
