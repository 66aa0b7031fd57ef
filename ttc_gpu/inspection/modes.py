"""A case's own modes: the eigenvalues of its models at its own dispatch, and who takes part in each."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals
from threadpoolctl import threadpool_limits

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.engine import Model
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.errors import InputError
from ttc_gpu.inspection.state_space import StateSpace, linearised

UNSTABLE, POORLY_DAMPED, DAMPED = "unstable", "poorly damped", "damped"
MOST_STATES = 8000  # in one block, whose matrix then takes 512 MB
ZERO_PER_S = 1e-3  # an eigenvalue under this is the angle reference's or an idle integrator's
ROUNDING_RATIO = 1e-7
FEWEST_LISTED = 10
MOST_MACHINES, LEAST_SHARE = 5, 0.1  # named in a mode, and their share of the foremost one's participation
# Each mode's participation takes a sparse factorisation. This bounds the unknowns of all of them together.
MOST_UNKNOWNS = 3_000_000


@dataclass(frozen=True)
class Mode:
    verdict: str
    frequency_hz: float  # 0 if it does not oscillate
    damping_ratio: float
    real_per_s: float  # of the eigenvalue
    machines: dict[str, float]  # shares of the participation, the largest first; empty if not worked out
    leading_state: str


def modes_of(model: Model, least_ratio: float) -> list[Mode]:
    """All that are unstable or damped by less than `least_ratio`, the worst first, and the next few."""
    whole = linearised(model, solve_base_case(model.grid, model.mvar_limits))
    # More threads gain little here, and lose tenfold when the cores are busy.
    with threadpool_limits(1, user_api="blas"):
        return _worst_modes(model, whole, least_ratio)


def _worst_modes(model: Model, whole: StateSpace, least_ratio: float) -> list[Mode]:
    blocks, felt = whole.blocks(), whole.felt_by_network()
    if (largest := max(map(len, blocks), default=0)) > MOST_STATES:
        raise InputError(f"{largest:,} coupled states are more than the limit of {MOST_STATES:,}")
    found = [
        (value, states)
        for states in blocks
        for value in _eigenvalues(whole, states).tolist()
        # The ringing of a block that drives nothing is no mode of the grid's.
        if _verdict(value, least_ratio) == UNSTABLE or (value.imag and felt[states[0]])
    ]
    found.sort(key=lambda each: (-max(each[0].real, 0), _ratio(each[0])))
    failing = sum(_verdict(value, least_ratio) != DAMPED for value, _ in found)
    named = MOST_UNKNOWNS // (largest + whole.gv.shape[0])
    modes = []
    for number, (value, states) in enumerate(found[: max(failing, FEWEST_LISTED)]):
        parts = _parts(model, states, whole.part(states).participation(value)) if number < named else ({}, "")
        hz = value.imag / (2 * np.pi)
        modes.append(Mode(_verdict(value, least_ratio), hz, _ratio(value), value.real, *parts))
    return modes


def _eigenvalues(whole: StateSpace, states: Ints) -> Complexes:
    """One of each conjugate pair, and none that is 0."""
    values = eigvals(whole.part(states).state_matrix(), overwrite_a=True)
    values = np.where(np.abs(values.imag) < ZERO_PER_S, values.real, values)
    values = np.where(np.abs(values.real) < ROUNDING_RATIO * np.abs(values), 1j * values.imag, values)
    return values[(values.imag >= 0) & (np.abs(values) >= ZERO_PER_S)]


def _ratio(value: complex) -> float:
    return -value.real / abs(value) + 0.0


def _verdict(value: complex, least_ratio: float) -> str:
    return UNSTABLE if value.real > 0 else POORLY_DAMPED if _ratio(value) < least_ratio else DAMPED


def _parts(model: Model, states: Ints, participation: Floats) -> tuple[dict[str, float], str]:
    """A machine's share counts its controls' states too."""
    assert model.devices
    grid, program = model.grid, model.devices.program
    shares = np.bincount(np.array(program.state_site)[states], participation)

    def name(site: int) -> str:
        if site < len(grid.generators):
            return grid.generator_name(site)
        return f"load at {grid.buses.ids[program.site_bus[site]]}"

    foremost = np.argsort(-shares, kind="stable")[:MOST_MACHINES].tolist()
    machines = {
        name(n): round(float(shares[n]), 3) for n in foremost if shares[n] >= LEAST_SHARE * shares.max()
    }
    return machines, program.states[states[participation.argmax()]]
