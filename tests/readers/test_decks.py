"""Each record of a Nastran, Abaqus or I-DEAS file is honoured, or refused by name."""

import numpy as np
import pytest
import pyvista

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
        NODES + "include './  \n    pa\n  rt.bdf' $ it's split\n",
        NODES + "INCLUDE part.bdf\n",
        NODES + "CQUAD4,8,,2,5,6,3\n",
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
    ids=[
        "lower case",
        "include",
        "split name",
        "bare name",
        "blank property",
        "frame",
        "usual frame",
        "cylinder",
        "sphere",
        "large fields",
    ],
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
        ("a.dxf", "0\nSECTION", "damaged, or no DXF"),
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


def test_a_blank_property_of_a_bar_is_the_default_or_its_number(read):
    bars = "CBAR,3,,1,4\nCROD,4,,5,6\nBAROR,,9\n"
    mesh = read("a.bdf", f"{FIRST}{NODES}{SECOND}{bars}ENDDATA\n")
    assert mesh.facet_tags.tolist() == [4, 9]


@pytest.mark.parametrize(
    "change",
    [
        ("*Element, type=CPS4, elset", "*ELEM, TY=CPS4, EL SET"),
        ("*Node", "*Nod, ns=all, sys=rectangular"),
        ("*Node", "*System\n*Node"),
        ("*Node", "*Sys\n0., 0., 0.\n*Node"),
        ("2,2,5,6,3\n", "*Incl, inp=second.txt\n"),
    ],
)
def test_abaqus_abbreviations_and_empty_systems(read, tmp_path, change):
    (tmp_path / "second.txt").write_text("2,2,5,6,3\n")
    mesh = read("a.inp", ABAQUS.replace(*change))
    assert_is_the_strip(mesh, [mesh.regions["core"]] * 2)


@pytest.mark.parametrize("word", ["GEN", "g", "\nGener"])
def test_abaqus_generates_a_set(read, word):
    mesh = read("a.inp", f"{ABAQUS}*Els, els=first,{word}\n1, 2, 2\n")
    assert (mesh.members()[:, 1] == mesh.regions["first"]).sum() == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("*Node", "*Sys\n1., 0., 0.\n*Node"), "SYSTEM is not supported"),
        (("*Node", "*Node, sy=C"), "NODE with SYSTEM"),
        (("*Node", "*Node, inp=nodes.txt"), "NODE with INP"),
        (("type=", "offset=4, type="), "ELEMENT with OFFSET"),
        (("*End", "*Elset, elset=a, generte\n1, 2"), "ELSET with GENERTE"),
        (("*End", "*Ncop, change number=9"), "NCOPY is not supported"),
        (("*End", "*Include, password=a, input=b"), "INCLUDE is not supported"),
        (("*Element", "*El"), "'EL' may stand for"),
    ],
)
def test_abaqus_refuses_what_would_change_the_mesh(read, change, words):
    with pytest.raises(hmm.InputError, match=f"a.inp: .*{words}"):
        read("a.inp", ABAQUS.replace(*change))


SURFACES = f"{ABAQUS}*Surface, name=a\n1, S1\n1, S4\n*Surf, n=b, type=ELEM\ncore, S1\n"


@pytest.mark.parametrize(
    ("how", "centres"),
    [
        ("UNION", [(0, 0.5), (0.5, 0), (1.5, 0)]),
        ("Intersection", [(0.5, 0)]),
        ("DIFF", [(0, 0.5)]),
    ],
)
def test_abaqus_combines_surfaces(read, how, centres):
    mesh = read("a.inp", f"{SURFACES}*Surface, name=c, comb={how}\nPart-1.a, B\n")
    facets = mesh.facets[mesh.facet_tags == mesh.boundaries["c"]]
    assert sorted(map(tuple, mesh.points[facets].mean(axis=1))) == centres


@pytest.mark.parametrize(
    "rest", [", crop\na\n0,0,0,1,1,1", "\ncore,", ", type=NODE\n1, 1.", ", combine=UNION\na, gone"]
)
def test_abaqus_names_the_surfaces_that_it_leaves_out(read, rest):
    with pytest.warns(hmm.ModelWarning, match="surface 'c' is left out"):
        assert set(read("a.inp", f"{SURFACES}*Surface, name=c{rest}\n").boundaries) == {"a", "b"}


def frames(kind=0):
    """Frame 1 has its x along the y of frame 2, which is shifted by 5 along x."""
    turned = f"1 {kind} 2 8 1\nturned\n0. 0. 0. 0. 3. 0.\n0. 1. 1.\n"
    return f"    -1\n    18\n{turned}2 0 0 8 1\nshifted\n5. 0. 0. 6. 0. 0.\n5. 0. 1.\n    -1\n"


@pytest.mark.parametrize("nodes", [15, 781, 2411])
def test_universal_nodes_are_in_their_frame(read, nodes):
    expected = CORNERS if nodes == 2411 else [(5 - y, x) for x, y in CORNERS]
    mesh = read("a.unv", universal(nodes=nodes) + frames())
    np.testing.assert_allclose(mesh.points, expected, atol=1e-12)


def test_a_cylindrical_frame_of_a_universal_file_is_refused(read):
    with pytest.raises(hmm.InputError, match="frame 1 is not Cartesian"):
        read("a.unv", frames(kind=1) + universal(nodes=781))


def test_array_chooses_the_groups_of_a_vtk_file(tmp_path):
    points = np.array([(x, y, 0.0) for x, y in CORNERS])
    grid = pyvista.UnstructuredGrid({9: np.array(QUADS) - 1}, points)
    grid.cell_data.update({"ids": [1, 2], "parts": [7, 8], "real": [3.0, 4.0], "b": [0.5, 1.0]})
    grid.save(path := tmp_path / "a.vtu")
    assert_is_the_strip(read_arrays(path, array="parts"), [7, 8])
    assert sorted(hmm.read_mesh(path, array="real").tags.values) == [3, 4]
    refusals = {None: "Set array .* ids, parts", "part": "mean 'parts'", "b": "one whole number"}
    for array, words in refusals.items():
        with pytest.raises(hmm.InputError, match=words):
            read_arrays(path, array=array)


@pytest.mark.parametrize("keys", [{"array": "a"}, {"size_factor": 2}, {"facet_file": "a.xdmf"}])
def test_keys_of_other_formats_are_refused(read, keys):
    with pytest.raises(hmm.InputError, match=f"{next(iter(keys))} goes with"):
        read("a.inp", ABAQUS, **keys)


def test_a_time_limit_without_a_script_gets_a_warning(read):
    with pytest.warns(hmm.ModelWarning, match="time_limit has no effect"):
        read("a.inp", ABAQUS, time_limit=5)


SQUARE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Physical Surface(1) = {1};\n'
FIXED = SQUARE + "Transfinite Curve{:} = 5;\n"


@pytest.mark.parametrize(
    "script",
    [
        FIXED + "Transfinite Surface{1};",
        FIXED + "Transfinite Surface{1}; Mesh 2;",
        SQUARE + 'Include "go.geo";',
        'Merge "a.msh";',
    ],
)
def test_a_size_factor_that_changes_nothing_gets_a_warning(read, tmp_path, script):
    (tmp_path / "go.geo").write_text("Mesh 2;\n")
    read("first.geo", f'{SQUARE}Mesh 2; Save "a.msh";\n')
    with pytest.warns(hmm.ModelWarning, match="size_factor has no effect"):
        read("a.geo", f"{script}\n", size_factor=0.5)


def test_a_size_factor_may_act_within_fixed_curves(read):
    script = f"{FIXED}Mesh.MeshSizeMax = 0.2;\n"
    finer = read("a.geo", script, size_factor=0.5)
    assert len(finer.elements) > len(read("a.geo", script).elements)
