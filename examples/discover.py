"""The algorithm of Giarmatzi and Costa in plain NumPy. Copy it, and put your own algorithm in its place.

Try it with `qcd check examples/discover.py:discover`. It needs nothing from qcd. A system is named (party, subsystem),
where parties count from 1 and subsystem 0 is the party's input.
"""

import numpy as np

TOLERANCE = 1e-6


def discover(matrix, dims):
    """`dims` has a pair (input, [output subsystems]) for each party."""
    sizes = {}
    for party, (input_size, output_sizes) in enumerate(dims, 1):
        for subsystem, size in enumerate([input_size, *output_sizes]):
            if size > 1:
                sizes[party, subsystem] = size
    process = Process(np.array(matrix, dtype=complex), sizes)
    parties = range(1, len(dims) + 1)

    layers = find_layers(process, parties)
    if layers is None:
        return {"verdict": "unordered", "layers": None, "arrows": None}
    parents = {party: find_parents(process, party) for party in parties}
    if not is_markovian(process, parents):
        return {"verdict": "ordered", "layers": layers, "arrows": None}
    arrows = [
        {"source": source, "subsystem": subsystem, "target": target}
        for target in parties
        for source, subsystem in parents[target]
    ]
    return {"verdict": "markovian", "layers": layers, "arrows": arrows}


def find_layers(process, parties):
    """The parties whose outputs have no effect are last. Trace them out, and repeat."""
    layers, left = [], list(parties)
    while left:
        senders = {party for party, subsystem in process.outputs() if process.depends_on((party, subsystem))}
        last = [party for party in left if party not in senders]
        if not last:
            return None
        layers.insert(0, last)
        left = [party for party in left if party in senders]
        process = process.keep([system for system in process.sizes if system[0] in left])
    return layers


def find_parents(process, party):
    """The outputs on which a party's input depends, once all other inputs are traced out."""
    marginal = process.keep([*process.outputs(), (party, 0)])
    return [output for output in process.outputs() if marginal.depends_on(output)]


def is_markovian(process, parents):
    """Whether the process is the product of one channel for each party. No output may feed two."""
    used = [output for own in parents.values() for output in own]
    if len(set(used)) < len(used):
        return False
    product = np.eye(len(process.matrix))
    for party, own in parents.items():
        product = product @ process.keep([*own, (party, 0)]).spread(process.sizes)
    return is_close(product / product.trace(), process.matrix / process.matrix.trace())


class Process:
    """A matrix, with the dimension of each of its systems in order."""

    def __init__(self, matrix, sizes):
        self.matrix, self.sizes = matrix, sizes

    def outputs(self):
        return [system for system in self.sizes if system[1] > 0]

    def keep(self, systems):
        """The partial trace over all other systems."""
        tensor, sizes = self.matrix.reshape(2 * list(self.sizes.values())), dict(self.sizes)
        for system in self.sizes:
            if system not in systems:
                axis = list(sizes).index(system)
                tensor = tensor.trace(axis1=axis, axis2=axis + len(sizes))
                del sizes[system]
        side = int(np.prod(list(sizes.values())))
        return Process(np.reshape(tensor, (side, side)), sizes)

    def spread(self, sizes):
        """The matrix on more systems, with the maximally mixed state on the new ones."""
        new = [system for system in sizes if system not in self.sizes]
        side = int(np.prod([sizes[system] for system in new]))
        matrix, order = np.kron(self.matrix, np.eye(side) / side), [*self.sizes, *new]
        axes = [order.index(system) for system in sizes]
        tensor = matrix.reshape(2 * [sizes[system] for system in order])
        return tensor.transpose(axes + [len(axes) + axis for axis in axes]).reshape(matrix.shape)

    def depends_on(self, system):
        """Whether replacing this system by the maximally mixed state changes the matrix."""
        others = [other for other in self.sizes if other != system]
        return not is_close(self.keep(others).spread(self.sizes), self.matrix)


def is_close(matrix, reference):
    return np.linalg.norm(matrix - reference) <= TOLERANCE * np.linalg.norm(reference)
