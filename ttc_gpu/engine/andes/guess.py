"""A starting point for ANDES's Newton iteration where the last step's voltages are a poor one.

ANDES balances power in polar form, which V = 0 satisfies at any bus. Started from the voltages before an
event, or near the electrical centre of a slip, Newton finds that root or none. The guess only picks the
root: ANDES still iterates on its own equations, to its own tolerance.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from ttc_gpu.engine.andes.session import System


def guess_voltages(system: System) -> None:
    """Solve Y V = E / (j x'd) for the coming step, from ANDES's own matrices and states."""
    buses, machines, loads, fault, y = system.Bus, system.GENCLS, system.PQ, system.Fault, system.dae.y
    at = np.array(machines.bus.v)
    stator = 1 / (1j * machines.xq.v)
    entries = [(stator, at, at)]
    for model in (system.Line, system.Shunt):
        if model.n:
            matrix = model.build_ybus()
            entries.append((np.ravel(matrix.V), np.ravel(matrix.I), np.ravel(matrix.J)))
    if loads.n:
        entries.append((loads.Req.v - 1j * loads.Xeq.v, loads.bus.v, loads.bus.v))
    if fault.n:
        entries.append((fault.uf.v * 1j * fault.bf.v, fault.bus.v, fault.bus.v))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))

    delta = machines.delta.v + system.TDS.h * 2 * np.pi * machines.fn.v * (machines.omega.v - 1)
    currents = np.zeros(buses.n, dtype=complex)
    np.add.at(currents, at, stator * machines.vf.v * np.exp(1j * delta))
    v = spsolve(coo_array((values, (rows, columns)), shape=(buses.n, buses.n)).tocsc(), currents)

    # Rotor angles grow without bound, and only their sines and cosines meet the bus angles.
    y[buses.v.a], y[buses.a.a] = np.abs(v), np.angle(v)
    v_dq = 1j * v[at] * np.exp(-1j * delta)
    i_dq = stator * (1j * machines.vf.v - v_dq)
    y[machines.vd.a], y[machines.vq.a] = v_dq.real, v_dq.imag
    y[machines.psid.a], y[machines.psiq.a] = v_dq.imag, -v_dq.real
    y[machines.Id.a], y[machines.Iq.a] = i_dq.real, i_dq.imag
    system.vars_to_models()
