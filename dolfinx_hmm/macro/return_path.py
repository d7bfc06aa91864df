"""Currents that Ampère's law cannot hold for. With them the problem has no solution."""

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from dolfinx_hmm.arrays import Array, largest
from dolfinx_hmm.device.refusals import NO_RETURN
from dolfinx_hmm.errors import InputError
from dolfinx_hmm.fem.divergence import LEAK
from dolfinx_hmm.macro.discrete import DiscreteDevice
from dolfinx_hmm.parallel import collectively, reduce

ON_EDGES = (
    "A tangential h ends in an insulator, on a boundary that has no condition. Give the "
    "neighbouring boundary the same h, or make it flux_parallel."
)
OUT_OF_PLANE = (
    "The source currents and the tangential h do not add up to zero. Make a boundary "
    "flux_parallel, or add the return conductor."
)
OF_A_TERM = (
    " If the current is a term's, it must close within the mesh too. A Source whose "
    "current_density is a field is freed of divergence."
)


def _sampled_loads(device: DiscreteDevice, times: Array) -> tuple[Array, Array]:
    """Amplitudes and vectors, whose product has the load at each time and of each winding."""
    network = device.network
    with collectively(device.problem.comm):
        amplitudes = np.array([device.loads.amplitudes(time) for time in times])
    stride = len(times) // 20 + 1
    sample = np.vstack([amplitudes[::stride], network.signs[~network.bars]])
    own = [-device.own.residual(time, 0.0, 0.0) for time in times[::stride] if device.own.has_terms]
    sample = np.hstack([sample, np.eye(len(sample), len(own))])
    return sample, np.vstack([device.loads.vectors, *own])


def _is_repeated(device: DiscreteDevice) -> bool:
    """No wall takes back the current of a sector that is repeated as it is."""
    return device.problem.sector.parts > 1 and device.problem.sector.sign > 0


def have_return_paths(device: DiscreteDevice, vectors: Array, sample: Array | None = None) -> bool:
    """Whether some loads do; or a `sample` of their sums, one a row. Collective."""
    problem, constraints, comm = device.problem, device.constraints, device.problem.comm
    vectors = vectors[:, : device.space.size]
    sample = np.eye(len(vectors)) if sample is None else sample
    if problem.formulation.on_edges:
        gradients = device.loads.gradients
        closed = gradients.nodes.summed(device.own.conductance(gradients.matrix)) <= 0
        leaks = closed * np.array([gradients.leaks(v, constraints.conducting) for v in vectors])
        scale = largest(sample @ vectors)
    else:
        constant = sp.csr_array(np.ones((device.space.size, 1)))
        (conductance,) = reduce(comm, device.own.conductance(constant))
        if (constraints.anchored and not _is_repeated(device)) or conductance > 0:
            return True
        leaks = reduce(comm, vectors.sum(axis=1))[:, None]
        scale = float(reduce(comm, largest(sample) * np.abs(vectors).sum()))
    leak, scale = reduce(comm, [largest(sample @ leaks), scale], MPI.MAX)
    return bool(leak <= LEAK * scale)


def check_return_path(device: DiscreteDevice, times: Array) -> None:
    """Collective."""
    sample, vectors = _sampled_loads(device, times)
    if len(vectors) and not have_return_paths(device, vectors, sample):
        advice = ON_EDGES if device.problem.formulation.on_edges else OUT_OF_PLANE
        advice = f"The current has no return path. {advice}" + OF_A_TERM * device.own.has_terms
        raise InputError(NO_RETURN if _is_repeated(device) else advice)
