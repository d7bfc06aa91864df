"""Whether a circuit's elements are joined soundly."""

from collections import Counter
from collections.abc import Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from dolfinx_hmm.errors import InputError
from dolfinx_hmm.supplies.elements import GROUND, CurrentSource, Element, VoltageSource, Winding

MOST_ELEMENTS = 10_000
"""Each has two columns in every row of the results."""


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _joined(elements: Sequence[Element], nodes: Sequence[str]) -> DisjointSet:
    sets = DisjointSet([GROUND, *nodes])
    for element in elements:
        sets.merge(*element.nodes)
    return sets


def _refuse_voltage_loops(circuit: Mapping[str, Element]) -> None:
    """What is left of the voltage sources once those with a free end are gone, is loops."""
    left = {name: e.nodes for name, e in circuit.items() if isinstance(e, VoltageSource)}
    while left:
        ends = Counter(node for nodes in left.values() for node in nodes)
        kept = {name: nodes for name, nodes in left.items() if min(ends[n] for n in nodes) > 1}
        if len(kept) == len(left):
            raise InputError(
                f"There is a loop of voltage sources: {_listed(list(kept))}. Put a resistor in it."
            )
        left = kept


def check_size(elements: int) -> None:
    if elements > MOST_ELEMENTS:
        raise InputError(
            f"The circuit has {elements:,} elements, and the limit is {MOST_ELEMENTS:,}. Join "
            "those that are in series or in parallel."
        )


def check_topology(circuit: Mapping[str, Element]) -> None:
    """Refuse a circuit whose equations would be singular, or that has a loose end."""
    check_size(len(circuit))
    for name, element in circuit.items():
        if not isinstance(element, Element):
            raise InputError(f"circuit[{name!r}] cannot be {element!r}.")
        # A winding may be shorted like this.
        if element.nodes[0] == element.nodes[1] and not isinstance(
            element, Winding | VoltageSource
        ):
            raise InputError(f"Both ends of '{name}' are on the node '{element.nodes[0]}'.")
    ends = Counter(node for element in circuit.values() for node in element.nodes)
    everything = _joined(list(circuit.values()), list(ends))
    if apart := [node for node in ends if not everything.connected(node, GROUND)]:
        raise InputError(
            f"The nodes {_listed(apart)} are floating: nothing joins them to the ground. "
            f"Name one node of each separate part '{GROUND}'."
        )
    for name, element in circuit.items():
        loose = [node for node in element.nodes if ends[node] == 1 and node != GROUND]
        if loose and not isinstance(element, Winding):
            raise InputError(
                f"The node '{loose[0]}' is floating: only '{name}' is on it. Check its spelling."
            )
    _refuse_voltage_loops(circuit)
    others = _joined([e for e in circuit.values() if not isinstance(e, CurrentSource)], list(ends))
    if cut := [name for name, e in circuit.items() if not others.connected(*e.nodes)]:
        raise InputError(
            f"There is a cut of current sources: the current of {_listed(cut)} has no other way "
            "back. Put a resistor across it."
        )
