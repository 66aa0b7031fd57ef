"""The MW at which each unit's governor or inverter can run, found from the models' own limits."""

from dataclasses import dataclass, replace

import numpy as np

from ttc_gpu.arrays import Floats, Ints
from ttc_gpu.engine import Model, Solution
from ttc_gpu.engine.transient.device_start import DeviceStart
from ttc_gpu.engine.transient.step_size import at_rest
from ttc_gpu.engine.types import START_TOLERANCE
from ttc_gpu.models.interpret import started
from ttc_gpu.models.program import Program

OF_INVERTERS = ("inverter", "electrical control", "plant control")
REACH = 3.0  # times a unit's size, either way from its own MW
CUTS, ROUNDS, DECIMALS = 32, 6, 2  # the last of MW
NEAR = 1e-4  # of room, at a unit's end, under which a limit is among those that end its range
LOW_VOLTAGE = 0.97  # of the case's, for the most that a stator may lose


@dataclass(frozen=True, eq=False)
class Capability:
    p: Floats  # [G, 2], low and high; infinite where no model limits it
    causes: Ints  # [G, 2], into Program.limits; -1 where there is none
    limits: tuple[int, ...] = ()  # those, and any others that are met at the same MW


def capability_of(model: Model, base: Solution) -> Capability:
    """Each end is the first that a unit meets from its own MW, which is always within them.

    An inverter is taken at the case's own voltage and Mvar. A turbine also makes up its stator's losses, so
    it is taken at the Mvar that make those least and most too.
    """
    assert model.devices
    program, g = model.devices.program, model.grid.generators
    start, size = at_rest(model, program, base, CUTS)[0], np.max([g.rating, abs(g.p), abs(g.p_max)], axis=0)
    most_q = start.q.copy()
    most_q[:, : len(g)] = np.minimum(np.maximum(abs(g.q_min), abs(g.q_max)), g.rating)
    trials = (
        (start, ("governor", *OF_INVERTERS)),
        (replace(start, q=0 * start.q), ("governor",)),
        (replace(start, q=most_q, vm=LOW_VOLTAGE * start.vm), ("governor",)),
    )
    found = Capability(np.tile([-np.inf, np.inf], (len(g), 1)), np.full((len(g), 2), -1))
    for trial, roles in trials:
        limits = np.flatnonzero([each.role in roles and each.site < len(g) for each in program.limits])
        for end, sign in enumerate((-1, 1)):
            p, causes = _first_limits(program, trial, limits, sign * REACH * size)
            nearer = (causes >= 0) & (sign * p < sign * found.p[:, end])
            found.p[nearer, end], found.causes[nearer, end] = p[nearer], causes[nearer]
    ends, mva = np.unique(found.causes[found.causes >= 0]), model.grid.base_mva
    for end, inwards in enumerate((np.ceil, np.floor)):
        own = start.p[0, : len(g)]
        rounded = inwards(found.p[:, end] * mva * 10**DECIMALS) / 10**DECIMALS / mva
        found.p[:, end] = (np.minimum, np.maximum)[end](rounded, own)
        ends = np.union1d(ends, _reached(program, start, found.p[:, end]))
    return replace(found, limits=tuple(ends.tolist()))


def _reached(program: Program, start: DeviceStart, end: Floats) -> Ints:
    """The limits that each unit comes to by moving to this end of its range."""
    p = start.p[:2].copy()
    p[1, : len(end)] = np.where(np.isfinite(end), end, p[1, : len(end)])
    own, there = started(program, p, start.q[:2], start.v[:2])["slack"]
    is_ours = [limit.role in ("governor", *OF_INVERTERS) for limit in program.limits]
    return np.flatnonzero((there < np.minimum(NEAR, own)) & np.array(is_ours, dtype=bool))


def _first_limits(program: Program, start: DeviceStart, limits: Ints, step: Floats) -> tuple[Floats, Ints]:
    """Every unit's MW moves at once, by up to `step`. Returns where each stops, and at which limit."""
    units, sites = len(step), np.array([program.limits[n].site for n in limits], dtype=np.int64)
    own = started(program, start.p[:1], start.q[:1], start.v[:1])["slack"][0, limits]
    least = np.minimum(own - 1e-9, -START_TOLERANCE / 2)
    inside, causes = start.p[0, :units], np.full(units, -1)
    for _ in range(ROUNDS if len(limits) else 0):
        p, step = start.p.copy(), step / CUTS
        p[:, :units] = inside + step * np.arange(1, CUTS + 1)[:, None]
        beyond = ~(started(program, p, start.q, start.v)["slack"][:, limits] >= least)
        steps, first = np.where(beyond.any(axis=0), beyond.argmax(axis=0), CUTS), np.full(units, CUTS)
        np.minimum.at(first, sites, steps)
        stops = (steps == first[sites]) & (steps < CUTS)
        causes[sites[stops]] = limits[stops]
        inside = inside + step * first
    return inside, causes
