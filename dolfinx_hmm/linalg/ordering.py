"""An order of the unknowns in which a factor has little fill."""

import ctypes
from functools import cache

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from dolfinx_hmm.arrays import Indices

_REFINED = "f{move=200,pass=1000,bal=0.2}"
_IN_A_BAND = f"b{{bnd={_REFINED},org=(|h{{pass=10}}){_REFINED},width=3}}"
_BISECTION = f"m{{vert=100,low=h{{pass=10}},asc={_IN_A_BAND}}}"
STRATEGY = f"n{{sep=/(vert>120)?{_BISECTION};,ole=f{{cmin=0,cmax=100000,frat=0.0}},ose=s}}"
"""In Scotch's language: multilevel bisection down to 120 unknowns, and minimum fill below. Its
default merges the small blocks, which takes longer and fills more."""


def has_metis() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("metis"))


@cache
def _scotch() -> ctypes.CDLL | None:
    """The library that PETSc is linked to. PETSc offers only its partitions, not its orderings."""
    library = ctypes.CDLL(PETSc.__file__)
    return library if hasattr(library, "SCOTCH_contextBindGraph") else None


def _by_scotch(scotch: ctypes.CDLL, graph: sp.csr_array) -> Indices:
    number = ctypes.c_int64 if scotch.SCOTCH_numSizeof() == 8 else ctypes.c_int32
    links = sp.csr_array(sp.triu(graph, 1) + sp.tril(graph, -1))
    starts, ends = (np.ascontiguousarray(v, number) for v in (links.indptr, links.indices))
    order = np.empty(graph.shape[0], number)

    def call(name: str, *arguments: object) -> None:
        if getattr(scotch, f"SCOTCH_{name}")(*arguments):
            raise MemoryError(f"Scotch failed in {name}.")

    def new(kind: str) -> ctypes.Array[ctypes.c_double]:
        room = (ctypes.c_double * getattr(scotch, f"SCOTCH_{kind}Sizeof")())()
        call(f"{kind}Init", room)
        return room

    context, whole, bound, strategy = map(new, ("context", "graph", "graph", "strat"))
    try:
        sizes = (number(0), number(len(order)), starts.ctypes, None, None, None, number(len(ends)))
        call("graphBuild", whole, *sizes, ends.ctypes, None)
        # One thread and a fresh seed give the same order every time.
        call("contextThreadSpawn", context, 1, None)
        scotch.SCOTCH_randomReset()
        call("contextBindGraph", context, whole, bound)
        call("stratGraphOrder", strategy, STRATEGY.encode())
        call("graphOrder", bound, strategy, None, order.ctypes, None, None, None)
    finally:
        scotch.SCOTCH_stratExit(strategy)
        scotch.SCOTCH_graphExit(bound)
        scotch.SCOTCH_graphExit(whole)
        scotch.SCOTCH_contextExit(context)
    return order


def nested_dissection(graph: sp.csr_array) -> Indices:
    """For a symmetric pattern: by METIS, or else by Scotch. PETSc's own fills twice as much."""
    if graph.shape[0] < 3:
        return np.arange(graph.shape[0])
    if not has_metis() and (scotch := _scotch()):
        return _by_scotch(scotch, graph)
    pattern = (part.astype(PETSc.IntType) for part in (graph.indptr, graph.indices))
    csr = (*pattern, np.ones(graph.nnz))
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return np.array(matrix.getOrdering("metisnd" if has_metis() else "nd")[0].indices)
