"""Each record of a Nastran, Abaqus or I-DEAS file is honoured, or refused by name."""

import numpy as np
import pytest

import dolfinx_hmm as hmm
from dolfinx_hmm.readers.meshes import read_arrays

CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)]
QUADS = [(1, 2, 3, 4), (2, 5, 6, 3)]


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, text, **keys):
        (tmp_path / name).write_text(text)
        return read_arrays(tmp_path / name, **keys)

    (tmp_path / "part.bdf").write_text("CQUAD4,2,8,2,5,6,3\n")
    return write_and_read


def assert_is_the_strip(mesh, tags):
    np.testing.assert_allclose(mesh.points, CORNERS, atol=1e-12)
    assert mesh.members()[:, 1].tolist() == tags


FIRST = "".join(f"GRID,{k + 1},0,{x}.,{y}.,0.\n" for k, (x, y) in enumerate(CORNERS[:4]))
FIRST = f"SOL 101\nCEND\nBEGIN BULK\n{FIRST}CQUAD4,1,7,1,2,3,4 $ a comment\n"
NODES, SECOND = "GRID,5,,2.,0.\nGRID,6,,.2+1,1.D0\n", "CQUAD4,2,8,2,5,6,3\n"
SHIFTED = "CORD2R,9,0,3.,0.,0.,3.,0.,1.\n,4.,0.,0.\n"


@pytest.mark.parametrize(
    "rest",
    [
        NODES + SECOND.lower(),
        NODES + "INCLUDE 'part.bdf'\n",
        SECOND + "GRID,5,9,-1.,0.\nGRID,6,9,-1.,1.\n" + SHIFTED,
        SECOND + "GRDSET,,9\nGRID,5,,-1.,0.\nGRID,6,,-1.,1.\n" + SHIFTED,
        SECOND
        + "GRID,5,4,0.,0.\nGRID,6,4,1.,90.\nCORD2C,4,9,-1.,0.,0.,-1.,0.,1.,+A\n+A,0.\n"
        + SHIFTED,
        SECOND + "GRID,5,,2.,0.\nGRID,6,4,1.,90.,90.\nCORD2S,4,,2.,0.,0.,2.,0.,1.\n,3.\n",
        NODES
        + "PSHELL\t8\t1\nCONM2,3,1\nCQUAD4* "
        + "".join(f"{k:16}" for k in (2, 8, 2, 5))
        + f"\n*       {6:16}{3:16}\n",
    ],
    ids=["lower case", "include", "frame", "usual frame", "cylinder", "sphere", "large fields"],
)
def test_nastran(read, rest):
    assert_is_the_strip(read("a.bdf", f"{FIRST}{rest}ENDDATA\n"), [7, 8])


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("GRID,5,9,2.,0.\n", "frame 9 is missing"),
        ("GRID,5,9,2.,0.\nCORD1R,9,1,2,3\n", "frame 9 is CORD1R"),
        ("CPENTA,2,8,1,2,3,4,5,6\n", "card CPENTA is not supported"),
        ("GRID,5,,2.,0.\n=,*1,,=,*1.\n", "card = is not supported"),
        ("INCLUDE 'gone.bdf'\n", "gone.bdf is missing"),
        ("CQUAD4,2,8,2,5\n", "CQUAD4 2 is damaged"),
    ],
)
def test_nastran_refusals(read, rest, words):
    with pytest.raises(hmm.InputError, match=f"a.bdf: .*{words}"):
        read("a.bdf", f"{FIRST}{rest}ENDDATA\n")


ABAQUS = "*Node\n" + "".join(f"{k + 1},{x}.,{y}.\n" for k, (x, y) in enumerate(CORNERS))
ABAQUS += "*Element, type=CPS4, elset=core\n1,1,2,3,4\n2,2,5,6,3\n*End\n"


@pytest.mark.parametrize(
    "change",
    [("CPS4", "CAX4"), ("5,2.", "5,2.D0"), (", elset", ",\n elset"), ("Node", "Node, system=R")],
)
def test_abaqus(read, change):
    mesh = read("a.inp", ABAQUS.replace(*change))
    assert_is_the_strip(mesh, [1, 1])
    assert (mesh.regions, mesh.boundaries) == ({"core": 1}, {})


def universal(numbers=(1, 2, 3), nodes=2411, groups=2467, kind=44):
    def line(*fields):
        return "".join(f"{field:10}" for field in fields) + "\n"

    def member(entity, number):
        return (entity, number, 0, 0)[: 4 if groups > 2432 else 2]

    between = "\n" if nodes != 15 else ""
    sets = {nodes: "", 2412: line(3, 11, 2, 1, 7, 2) + line(0, 1, 1) + line(1, 4), groups: ""}
    for k, x in enumerate(CORNERS):
        xyz = "".join(f"{v:25.16E}" for v in (*x, 0)).replace("E", "D")
        sets[nodes] += f"{line(k + 1, 1, 1, 11)[:-1]}{between}{xyz}\n"
    for k, corners in enumerate(QUADS):
        sets[2412] += line(k + 1, kind, 2, 1, 7, 4) + line(*corners)
    for k, (number, name) in enumerate(zip(numbers, ("iron core", "air", "axis"), strict=True)):
        sets[groups] += (
            f"{line(number, *[0] * 6, 2)}{name}\n{line(*member(7, 5), *member(8, k + 1))}"
        )
    return "".join(f"    -1\n{name:6}\n{text}    -1\n" for name, text in sets.items())


@pytest.mark.parametrize("numbers", [(1, 2, 3), (0, 1, 2), (5, 5, 5), (-1, 90, 0)])
@pytest.mark.parametrize(("nodes", "groups"), [(2411, 2467), (15, 2477), (781, 2435), (2411, 2430)])
def test_universal_groups_keep_their_names(read, numbers, nodes, groups):
    mesh = read("a.unv", universal(numbers, nodes, groups))
    assert_is_the_strip(mesh, [mesh.regions["iron core"], mesh.regions["air"]])
    assert len(set(mesh.regions.values())) == 2
    assert (
        mesh.facet_tags.tolist() == [mesh.boundaries["axis"]]
        and not mesh.points[mesh.facets, 0].any()
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.unv", universal(kind=312), "type 312"),
        ("a.unv", universal().replace("air\n", ""), "dataset 2467 is truncated or damaged"),
        ("a.mesh", "MeshVersionFormatted 2\nHexahedraQ2\n0\nEnd\n", "HexahedraQ2 are not"),
        ("a.step", "ISO-10303-21;", 'Merge "a.step"'),
        ("a.dxf", "0\nSECTION", "DXF is not read. Export its faces as STEP"),
        ("a.json", "{}", "JSON is not read"),
    ],
)
def test_refusals(read, name, text, words):
    with pytest.raises(hmm.InputError, match=f"{name}: .*{words}"):
        read(name, text)


def test_a_script_ends_at_the_cases_time_limit(tmp_path):
    case = hmm.write_example("ei-core", tmp_path)
    (tmp_path / "device.geo").write_text("For k In {0:1e15}\nx = k;\nEndFor\n")
    with pytest.raises(hmm.InputError, match=r"device.geo: .* after 0.5 s.*raise time_limit"):
        hmm.read_case(case, ["mesh.time_limit=0.5"])


def test_abaqus_sets_of_the_assembly_and_of_other_sets(read):
    sets = "*Elset, elset=one\n1\n*Elset, elset=all,\ncore, one\n*End Instance\n"
    mesh = read("a.inp", f'{ABAQUS}{sets}*Elset, elset=one\n2\n*Elset, elset="a, b"\n2\n')
    sizes = {name: (mesh.members()[:, 1] == tag).sum() for name, tag in mesh.regions.items()}
    assert sizes == {"core": 2, "one": 1, "all": 2, "Assembly.one": 1, "a, b": 1}
