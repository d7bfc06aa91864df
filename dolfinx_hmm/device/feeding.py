"""How a circuit shares its sources' currents among the windings, as its wiring alone tells.

Every element that is no source counts as one ohm, so a star and a delta each get their own shares.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dolfinx_hmm.arrays import Array
from dolfinx_hmm.device.sources import Source
from dolfinx_hmm.supplies.elements import CurrentSource, Element, Resistor, VoltageSource, Winding
from dolfinx_hmm.supplies.equations import CircuitEquations


def signed_turns(winding: object, sources: Mapping[int, Source]) -> dict[int, float]:
    """Of each of its regions, along z. Another element has none."""
    signs = winding.regions if isinstance(winding, Winding) else {}
    return {tag: sign * sources[tag].signed_turns for tag, sign in signs.items() if tag in sources}


def current_shares(
    circuit: Mapping[str, Element], sources: Sequence[str], windings: Sequence[str]
) -> Array:
    """The current in each of some windings, one a row, for a waveform of 1 in each source."""
    test = dict(circuit)
    for name, element in circuit.items():
        if not isinstance(element, VoltageSource | CurrentSource):
            test[name] = Resistor(element.nodes, 1.0)
    equations = CircuitEquations(test, {name: k for k, name in enumerate(sources)}, len(sources))
    rows = [equations.names.index(name) for name in windings]
    return equations.direct_solution(equations.sources.toarray())[rows]


def induced_shares(windings: Mapping[str, Element]) -> Array:
    """The same for a volt that is induced in each of some windings, as they are joined.

    Their load is a star of resistors on all their nodes, so that open ones have currents too.
    """
    test = dict(windings)
    for node in {node for element in windings.values() for node in element.nodes}:
        test[f" load {node}"] = Resistor((node, " star"), 1.0)
    for name in windings:  # Across a resistor, a current stands for a voltage in series with it.
        test[f" in {name}"] = CurrentSource(windings[name].nodes, 1.0, math.cos)
    beside = current_shares(test, [f" in {name}" for name in windings], list(windings))
    return np.asarray(beside + np.eye(len(windings)))
