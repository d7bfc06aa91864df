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
    "A tangential h ends on a boundary with n × h = 0, in an insulator. Give the neighbouring "
    "boundary the same h, or make it flux_parallel."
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
    network, size = device.network, device.space.size
    with collectively(device.problem.comm):
        amplitudes = np.array([device.loads.amplitudes(time) for time in times])
    stride = len(times) // 20 + 1
    sample = np.vstack([amplitudes[::stride], network.signs[~network.bars]])
    own = [-device.own.residual(time, 0.0, 0.0) for time in times[::stride] if device.own.has_terms]
    sample = np.hstack([sample, np.eye(len(sample), len(own))])
    return sample, np.vstack([device.loads.vectors, *own])[:, :size]


def check_return_path(device: DiscreteDevice, times: Array) -> None:
    """Collective."""
    problem, constraints, comm = device.problem, device.constraints, device.problem.comm
    sample, vectors = _sampled_loads(device, times)
    if not len(vectors):
        return
    # No wall takes back the current of a sector that is repeated as it is.
    repeated = problem.sector.parts > 1 and problem.sector.sign > 0
    if problem.formulation.on_edges:
        gradients = device.loads.gradients
        closed = gradients.nodes.summed(device.own.conductance(gradients.matrix)) <= 0
        leaks = closed * np.array([gradients.leaks(v, constraints.conducting) for v in vectors])
        scale = largest(sample @ vectors)
    else:
        constant = sp.csr_array(np.ones((device.space.size, 1)))
        (conductance,) = reduce(comm, device.own.conductance(constant))
        if (constraints.anchored and not repeated) or conductance > 0:
            return
        leaks = reduce(comm, vectors.sum(axis=1))[:, None]
        scale = float(reduce(comm, largest(sample) * np.abs(vectors).sum()))
    leak, scale = reduce(comm, [largest(sample @ leaks), scale], MPI.MAX)
    if leak > LEAK * scale:
        advice = ON_EDGES if problem.formulation.on_edges else OUT_OF_PLANE
        advice += OF_A_TERM * device.own.has_terms
        raise InputError(NO_RETURN if repeated else f"The current has no return path. {advice}")
