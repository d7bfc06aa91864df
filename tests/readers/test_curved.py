"""What straightening takes from each group, against closed forms and Gmsh's own Jacobians."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import pyvista
import ufl

import dolfinx_hmm as hmm
from dolfinx_hmm.fem.origin import ORIGINS
from dolfinx_hmm.mesher.process import gmsh_model
from dolfinx_hmm.readers.meshes import read_arrays

WIRE = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1}; Rectangle(2) = {-2, -2, 0, 4, 4}; Rectangle(3) = {2, -2, 0, 1, 4};
BooleanFragments{ Surface{1, 2, 3}; Delete; }{}
Mesh.MeshSizeMax = 1; Mesh.ElementOrder = 2;
"""
FLAT = 'Physical Surface("wire", 1) = {1}; Physical Surface("rest", 2) = {3, 4};\n'
ROD = """Extrude {0, 0, 1} { Surface{1, 3, 4}; Layers{2}; Recombine; }
Physical Volume("wire", 1) = {1}; Physical Volume("rest", 2) = {2, 3};
"""
QUADS = "Mesh.RecombineAll = 1; Mesh.SubdivisionAlgorithm = 0; Mesh.RecombinationAlgorithm = 3;\n"
INCOMPLETE = "Mesh.SecondOrderIncomplete = 1;\n"
BALL = """SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Physical Volume("wire", 1) = {1};
Mesh.MeshSizeMin = 0.7; Mesh.MeshSizeMax = 0.7; Mesh.ElementOrder = 2;
"""
SCRIPTS = {
    "triangles": WIRE + FLAT,
    "quadrilaterals": WIRE + FLAT + QUADS + INCOMPLETE,
    "tetrahedra": BALL,
    "hexahedra": WIRE + ROD + QUADS + INCOMPLETE,
}


def meshed(folder, script, suffix):
    """The file, and the change of each group's size as Gmsh measures it."""

    def size(group):
        entities = gmsh.model.getEntitiesForPhysicalGroup(*group)
        total = 0
        for entity in entities:
            for kind in gmsh.model.mesh.getElementTypes(group[0], entity):
                points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
                dets = gmsh.model.mesh.getJacobians(kind, points, entity)[1]
                total += abs(dets.reshape(-1, len(weights)) @ weights).sum()
        return total

    (folder / "a.geo").write_text(script)
    with gmsh_model() as gmsh:
        gmsh.merge(str(folder / "a.geo"))
        gmsh.model.mesh.generate(3)
        if suffix != ".geo":
            gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
            gmsh.write(str(folder / f"a{suffix}"))
        curved = {group: size(group) for group in gmsh.model.getPhysicalGroups()}
        gmsh.model.mesh.setOrder(1)
        return folder / f"a{suffix}", {g[1]: size(g) / true - 1 for g, true in curved.items()}


@pytest.mark.parametrize("suffix", [".geo", ".msh", ".inp", ".unv", ".bdf", ".vtk"])
@pytest.mark.parametrize("kind", SCRIPTS)
def test_each_format_and_kind(tmp_path, kind, suffix):
    path, expected = meshed(tmp_path, SCRIPTS[kind], suffix)
    mesh = read_arrays(path, "mm")
    names = {1: "wire", 2: "rest"}
    found = {tag: mesh.straightened[mesh.regions.get(names[tag], tag)] for tag in expected}
    assert expected[1] < -0.02 and found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    "script",
    [
        WIRE + FLAT + "Mesh.ElementOrder = 5;",
        WIRE + FLAT + "Recombine Surface{1}; Mesh.ElementOrder = 3;",
        WIRE + FLAT + "Rotate {{1, 0, 0}, {0, 0, 0}, Pi / 2} { Surface{:}; }",
        WIRE + ROD + QUADS,
        BALL + "Mesh.ElementOrder = 3;",
    ],
    ids=["fifth order", "mixed", "x-z", "27 nodes", "20 nodes"],
)
def test_other_orders(tmp_path, script):
    path, expected = meshed(tmp_path, script, ".msh")
    assert read_arrays(path).straightened == pytest.approx(expected, rel=1e-6)


def test_a_wire_becomes_a_decagon_and_the_result_still_unpacks(tmp_path):
    groups = 'Physical Surface("far") = {3}; Physical Surface("all") = {1, 3, 4};'
    (tmp_path / "a.geo").write_text(WIRE + FLAT + groups)
    data = hmm.read_mesh(tmp_path / "a.geo", "mm")
    _, _, _, regions, _ = data
    lost = np.pi - 5 * np.sin(np.pi / 5)
    expected = {regions["wire"]: -lost / np.pi, regions["rest"]: lost / (20 - np.pi)}
    assert ORIGINS[data.mesh].straightened == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("option", ["ElementOrder = 1", "SecondOrderLinear = 1"])
def test_straight_elements_lose_nothing(tmp_path, option):
    (tmp_path / "a.geo").write_text(f"{WIRE}{FLAT}Mesh.{option};")
    assert read_arrays(tmp_path / "a.geo").straightened == {}


# A side of length 1 bulges by 0.15, as a parabola. That adds 0.1 to a triangle of 0.5.
BULGING = np.array([(0, 0), (1, 0), (0, 1), (0.5, 0.5), (0, 0.5), (0.5, -0.15)])
A_SIXTH = pytest.approx({7: -1 / 6})


def test_xdmf(tmp_path):
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(6)[None], domain, BULGING)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(dolfinx.mesh.meshtags(mesh, 2, np.int32([0]), 7), mesh.geometry)
    assert read_arrays(tmp_path / "a.xdmf").straightened == A_SIXTH


def test_a_lagrange_cell_of_vtk(tmp_path):
    grid = pyvista.UnstructuredGrid([6, 0, 1, 2, 5, 3, 4], [69], np.pad(BULGING, [(0, 0), (0, 1)]))
    grid.cell_data["group"] = [7]
    grid.save(tmp_path / "a.vtu")
    assert read_arrays(tmp_path / "a.vtu").straightened == A_SIXTH


def test_nastran_may_leave_out_the_nodes_of_straight_sides(tmp_path):
    grids = "".join(f"GRID,{k + 1},,{x},{y}\n" for k, (x, y) in enumerate(BULGING))
    (tmp_path / "a.bdf").write_text(f"{grids}CTRIA6,1,7,2,3,1,,,6\nENDDATA\n")
    assert read_arrays(tmp_path / "a.bdf").straightened == A_SIXTH


def test_medit(tmp_path):
    nodes = "".join(f"{x} {y} 0 0\n" for x, y in BULGING)
    lists = f"Vertices\n6\n{nodes}TrianglesP2\n1\n1 2 3 6 4 5 7\n"
    (tmp_path / "a.mesh").write_text(f"MeshVersionFormatted 2\nDimension\n3\n{lists}End\n")
    assert read_arrays(tmp_path / "a.mesh").straightened == A_SIXTH
