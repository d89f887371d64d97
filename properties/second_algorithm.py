"""Causal discovery from the coordinates of W in a product basis. It takes no partial trace, and so fails in other ways
than the literal algorithm does when it is mutated. It shares no code with that, or with `qcd.discover`.
"""

import functools

import numpy as np

TOLERANCE = 1e-6


def discover(matrix, dims):
    sizes = {}
    for party, (first, rest) in enumerate(dims, 1):
        sizes.update({(party, k): size for k, size in enumerate([first, *rest]) if size > 1})
    table = coordinates(matrix, list(sizes.values()))
    wires = list(sizes)
    outputs = [wire for wire in wires if wire[1]]

    def marginal(kept):
        """Tracing a system out keeps its first coordinate, that of the identity."""
        return table[tuple(slice(None) if wire in kept else slice(1) for wire in wires)]

    def depends(part, wire):
        return np.linalg.norm(np.delete(part, 0, wires.index(wire))) > TOLERANCE * np.linalg.norm(part)

    layers, left = [], set(range(1, len(dims) + 1))
    while left:
        part = marginal([wire for wire in wires if wire[0] in left])
        senders = {wire[0] for wire in outputs if depends(part, wire)}
        if senders == left:
            return {"verdict": "unordered"}
        layers.insert(0, sorted(left - senders))
        left = senders

    arrows, channels = [], []
    for end in set(wires) - set(outputs):
        parents = [wire for wire in outputs if depends(marginal([end, *outputs]), wire)]
        arrows += [(*wire, end[0]) for wire in parents]
        channels.append(marginal([end, *parents]))
    product = functools.reduce(np.multiply, channels, marginal([]))
    product = np.pad(product, [(0, full - own) for full, own in zip(table.shape, product.shape)]) if wires else product
    is_shared = len({arrow[:2] for arrow in arrows}) < len(arrows)
    if is_shared or np.linalg.norm(table - product) > TOLERANCE * np.linalg.norm(table):
        return {"verdict": "ordered", "layers": layers}
    return {"verdict": "markovian", "layers": layers, "arrows": arrows}


def coordinates(matrix, sizes):
    """One axis for each system, scaled so that the identity's coordinate is 1."""
    count = len(sizes)
    table = np.array(matrix, dtype=complex).reshape(sizes + sizes)
    table = table.transpose([axis for k in range(count) for axis in (k, count + k)]).reshape([d * d for d in sizes])
    for axis, size in enumerate(sizes):
        table = np.moveaxis(np.tensordot(basis(size), table, (1, axis)), 0, axis)
    return table / table.flat[0]


def basis(size):
    """The clock and shift matrices, as rows. They are orthogonal and of equal norm, and the first is the identity."""
    clocks = np.fft.fft(np.eye(size))
    return np.array([np.roll(np.diag(clock), shift, axis=0).ravel() for shift in range(size) for clock in clocks])
