"""Fits the stepping rule to a grid's devices: each state's own decay, and the step that its modes allow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import splu

from ttc_gpu.arrays import Complexes, Floats, take
from ttc_gpu.engine.contingency import NO_EVENT
from ttc_gpu.engine.network.admittance import BusTotals, Network
from ttc_gpu.engine.transient.device_start import DeviceStart, DeviceStarter
from ttc_gpu.engine.transient.modes import fastest_swing_rad_s
from ttc_gpu.engine.transient.network_iteration import settled
from ttc_gpu.engine.transient.stepping import exponential_weights, stepped
from ttc_gpu.engine.types import Cases, DeviceSet, Model, Solution
from ttc_gpu.errors import InputError
from ttc_gpu.models.interpret import Interpreter, Memory, own_shunts, started
from ttc_gpu.models.program import Program

STEPS_S = np.array([10, 8, 6.25, 5, 4, 3.125, 2.5, 2, 1.25, 1, 0.5, 0.25]) * 1e-3
RADIANS_A_STEP = 0.3  # of the fastest swing, whose damping ratio the rule then raises by 0.01
SAFETY = 1.25  # a step must be stable at this many times its length
NUDGE, TRIAL_STEPS, MOST_GROWTH, MOST_DRIFT = 1e-7, 60, 6.0, 1e-2


def at_rest(model: Model, program: Program, base: Solution, rows: int = 1) -> tuple[DeviceStart, Memory]:
    """Copies of the case's own dispatch, with nothing out."""
    model = replace(model, faults=(NO_EVENT,))
    start = take(
        DeviceStarter(model, program, STEPS_S[0])(Cases.base(model), base), np.zeros(rows, dtype=int)
    )
    return start, started(program, start.p, start.q, start.v)


@np.errstate(all="ignore")
def tuned(model: Model, program: Program, base: Solution) -> DeviceSet:
    network, decay = Network.of(model), _decay(model, program, base)
    stable, culprit = _stable(model, network, program, base, decay)
    usable = np.logical_and.accumulate(stable[::-1])[::-1]
    if not usable.any():
        raise InputError(
            f"{program.states[culprit]}: it moves too fast for a step of {1e3 * STEPS_S[-1]:g} ms"
        )
    fastest = fastest_swing_rad_s(model, network)
    step_s = min(STEPS_S[usable][0], RADIANS_A_STEP / fastest)
    return DeviceSet(
        program, decay, float(step_s), at_rest(model, program, base)[1]["slack"][0], fastest / (2 * np.pi)
    )


def _decay(model: Model, program: Program, base: Solution) -> Floats:
    """-d(rate)/d(state), with the bus voltages held. A row nudges one state of every site."""
    site = np.array(program.state_site, dtype=np.int64)
    order = np.argsort(site, kind="stable")
    turn = np.empty(len(site), dtype=np.int64)
    turn[order] = np.arange(len(site)) - np.searchsorted(site[order], site[order])
    memory, each = at_rest(model, program, base, turn.max(initial=0) + 2)[1], np.arange(len(site))
    memory["state"][turn, each] += NUDGE
    Interpreter([*program.drive, *program.couple, *program.respond], unlimited=True)(memory)
    return np.maximum(np.nan_to_num(memory["rate"][-1] - memory["rate"][turn, each]) / NUDGE, 0)


def _stable(
    model: Model, network: Network, program: Program, base: Solution, decay: Floats
) -> tuple[np.ndarray, int]:
    """Steps a slightly disturbed grid at each length. A rule that is unstable makes it ever rougher."""
    start, memory = at_rest(model, program, base, len(STEPS_S))
    solve = _network(network, program, start.shunt[0, 0], own_shunts(program, memory)[:1])
    drive, couple, respond = (
        Interpreter(each, unlimited=True) for each in (program.drive, program.couple, program.respond)
    )
    buses, v, every = program.coupled_buses, start.v, np.ones(len(STEPS_S), dtype=bool)

    def resulting(guess: Complexes) -> Complexes:
        memory["bus"] = guess.view(float)
        couple(memory)
        return solve(memory["source_re"] + 1j * memory["source_im"])

    weights = np.stack([exponential_weights(decay, SAFETY * h)[-1].T for h in STEPS_S], axis=1)
    rest = memory["state"].copy()
    past, path, most = [decay * rest] * 2, [], MOST_DRIFT
    memory["state"] += NUDGE * np.random.default_rng(0).standard_normal(len(decay))
    for _ in range(TRIAL_STEPS):
        drive(memory)
        v = settled(resulting, v, buses, every, 1e-3 * NUDGE, np)[0]
        memory["bus"] = v.view(float)
        respond(memory)
        memory["state"], forcing = stepped(memory["state"], memory["rate"], past, weights, 1.0)
        past = [forcing, past[0]]
        path.append(memory["state"] - rest)
        drift = np.abs(path[-1]).max(axis=1, initial=0)
        # High gains magnify the nudge at any step, as the shortest shows.
        most = min(max(most, MOST_GROWTH * drift[-1]), 1.0)
        every &= drift < most
    rough = np.abs(np.diff(path, 3, axis=0))
    early, late = (part.max(axis=(0, 2), initial=0) for part in np.array_split(rough, 4)[1::2])
    stable = every & (late <= MOST_GROWTH * early + 1e-3 * NUDGE)
    return stable, int(np.nan_to_num(rough[TRIAL_STEPS // 8, -1], nan=np.inf).argmax()) if len(decay) else 0


def _network(
    network: Network, program: Program, shunt: Complexes, own: Complexes
) -> Callable[[Complexes], Complexes]:
    at_buses = BusTotals(program.site_bus, len(shunt))
    y = csc_array((network.intact, (network.rows, network.columns))) + diags_array(shunt + at_buses(own)[0])
    factors = splu(csc_array(y))
    return lambda currents: np.ascontiguousarray(factors.solve(at_buses(currents).T).T)
