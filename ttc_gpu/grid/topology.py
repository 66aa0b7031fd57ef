"""Which buses an outage cuts off, without a search of the whole grid for each outage."""

from collections.abc import Sequence
from random import Random

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from ttc_gpu.arrays import Ints


class Topology:
    """A spanning tree from the slack, and for each branch a signature of the loops that it lies on.

    Each branch outside the tree closes one loop, and gives its random signature to all that loop's branches,
    by exclusive or. A loop crosses a cut an even number of times, so the signatures of a cut cancel. Where
    several cancel, the grid is searched. A signature of 0 marks a radial branch.
    """

    def __init__(self, size: int, from_bus: Ints, to_bus: Ints, slack: int) -> None:
        self._size, self._ends, self._slack = size, np.stack([from_bus, to_bus]), slack
        order, parents = depth_first_order(self._graph(()), slack, directed=False)
        self._order, parent = order.astype(np.int64), parents.tolist()
        self._is_connected = len(order) == size
        self._signatures, of_bus, random = [0] * len(from_bus), [0] * size, Random(0)
        feeder: dict[int, int] = {}  # by bus, its branch towards the slack
        for branch, (a, b) in enumerate(self._ends.T.tolist()):
            child = b if parent[b] == a else a if parent[a] == b else None
            if child is None or feeder.setdefault(child, branch) != branch:
                self._signatures[branch] = random.getrandbits(128)
                of_bus[a] ^= self._signatures[branch]
                of_bus[b] ^= self._signatures[branch]
        self._beyond: dict[int, slice] = {}  # of `_order`, by radial branch
        count = [1] * size
        for place, bus in reversed(list(enumerate(order.tolist()))[1:]):
            self._signatures[feeder[bus]] = of_bus[bus]
            of_bus[parent[bus]] ^= of_bus[bus]
            count[parent[bus]] += count[bus]
            if not of_bus[bus]:
                self._beyond[feeder[bus]] = slice(place, place + count[bus])

    def cut_off(self, without: Sequence[int]) -> Ints:
        """The buses with no path to the slack once the given branches are open."""
        if not self._is_connected or self._hold_a_cut({each for each in without if each not in self._beyond}):
            part = self.parts(without)
            return np.flatnonzero(part != part[self._slack])
        beyond = [self._order[self._beyond[branch]] for branch in without if branch in self._beyond]
        return np.unique(np.concatenate(beyond)) if beyond else self._order[:0]

    def parts(self, without: Sequence[int]) -> Ints:
        """Per bus, the number of its island."""
        return connected_components(self._graph(without), directed=False)[1]

    def _graph(self, without: Sequence[int]) -> coo_array:
        ends = np.delete(self._ends, list(without), axis=1)
        return coo_array((np.ones(ends.shape[1]), ends), (self._size, self._size))

    def _hold_a_cut(self, branches: set[int]) -> bool:
        """Whether some of their signatures cancel, by Gaussian elimination on the bits."""
        basis: list[int] = []
        for branch in branches:
            signature = self._signatures[branch]
            for other in basis:
                signature = min(signature, signature ^ other)
            if not signature:
                return True
            basis.append(signature)
        return False
