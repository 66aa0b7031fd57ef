"""A grid's devices and network, linearised at the case's own dispatch."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, diags_array, kron
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints
from ttc_gpu.engine import Model, Solution
from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.transient.step_size import at_rest
from ttc_gpu.errors import InputError
from ttc_gpu.inspection.jacobian import jacobian
from ttc_gpu.models.interpret import own_shunts

MOST_MISMATCH_PU = 1e-3
COLUMNS_AT_ONCE = 256
TIMES_J = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = fx x + fv v and 0 = gx x + gv v, for changes in the states and the bus voltages."""

    fx: csr_array
    fv: csr_array
    gx: csr_array
    gv: csr_array

    def blocks(self) -> list[Ints]:
        """Sets of states that feed each other. The eigenvalues of the whole are those of its blocks."""
        labels = connected_components(self._links(), connection="strong")[1][: self.fx.shape[0]]
        order = np.argsort(labels, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)

    def felt_by_network(self) -> Flags:
        """Per state: some bus voltage depends on it, directly or through other states."""
        count, links = self.fx.shape[0], self._links()
        steps = dijkstra(links, indices=np.arange(count, links.shape[0]), unweighted=True, min_only=True)
        return np.isfinite(steps[:count])

    def _links(self) -> csr_array:
        return block_array([[self.fx, self.fv], [self.gx, self.gv]], format="csr") != 0

    def part(self, states: Ints) -> "StateSpace":
        return StateSpace(self.fx[states][:, states], self.fv[states], self.gx[:, states], self.gv)

    def state_matrix(self) -> Floats:
        """A = fx - fv gv^-1 gx"""
        a, gx = self.fx.toarray(order="F"), csc_array(self.gx)
        driving = np.flatnonzero(np.diff(gx.indptr))
        if len(driving) and self.fv.nnz:
            try:
                network = splu(csc_array(self.gv))
            except RuntimeError as error:
                raise InputError("at rest, the network's voltages do not follow from the states") from error
            for columns in np.array_split(driving, 1 + len(driving) // COLUMNS_AT_ONCE):
                a[:, columns] -= self.fv @ network.solve(gx[:, columns].toarray())
        return a

    def participation(self, eigenvalue: complex) -> Floats:
        """|left eigenvector x right eigenvector| of each state, by inverse iteration. They add up to 1."""
        count, size = self.fx.shape[0], self.fx.shape[0] + self.gv.shape[0]
        shift = diags_array(np.full(count, eigenvalue + 1e-8 * (1 + 1j)))  # the eigenvalue itself is singular
        factors = splu(block_array([[self.fx - shift, self.fv], [self.gx, self.gv]], format="csc"))
        right = left = np.random.default_rng(0).standard_normal(size).astype(complex)
        is_state = np.arange(size) < count
        for _ in range(2):
            right, left = factors.solve(right * is_state), factors.solve(left * is_state, "T")
        shares = np.abs(right * left)[:count]
        return shares / shares.sum()


def linearised(model: Model, base: Solution) -> StateSpace:
    assert model.devices
    program, network = model.devices.program, Network.of(model)
    start, memory = at_rest(model, program, base)
    if not program.states:
        raise InputError("they have no states")
    rates, currents = jacobian(program, memory)
    states, sites, v = len(program.states), len(program.site_bus), start.v[0]
    at_buses = csr_array((np.ones(sites), (program.site_bus, np.arange(sites))), shape=(len(v), sites))
    y = csr_array((network.intact, (network.rows, network.columns)))
    y += diags_array(start.shunt[0, 0] + at_buses @ own_shunts(program, memory)[0])
    mismatch: Complexes = at_buses @ (memory["source_re"] + 1j * memory["source_im"])[0] - y @ v
    if not np.abs(mismatch).max() < MOST_MISMATCH_PU:
        bus = model.grid.buses.ids[np.abs(mismatch).argmax()]
        raise InputError(f"its devices at rest do not give the power flow's current at bus {bus}")
    # What the power flow left over becomes a shunt, so that turning all angles alike changes nothing at all.
    y += diags_array(mismatch / v)
    # 0 = I(x, V) - Y V, with each bus's real and imaginary part in turn
    injected = csr_array(
        kron(at_buses, [[1.0], [0.0]]) @ currents[:sites] + kron(at_buses, [[0.0], [1.0]]) @ currents[sites:]
    )
    gv = csr_array(injected[:, states:] - kron(y.real, np.eye(2)) - kron(y.imag, TIMES_J))
    return StateSpace(rates[:, :states], rates[:, states:], injected[:, :states], gv)
