"""The last test of limit equations, which their fit never saw.

Its adversaries know no failure. One anneals admitted dispatches towards the least margin, and slides along
the equations where they stop it. Others climb by gradients. Those are local, so the last breeds a whole
population for the widest swing.
"""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Floats, join, put, take
from ttc_gpu.limits.climbs import fresh_climbs
from ttc_gpu.limits.equations import Equations
from ttc_gpu.limits.pressing import on_each_check, on_the_swing, presses_the_swing
from ttc_gpu.limits.probing import Prober, Probes
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator

CHAIN_STEPS, HOTTEST = 100, 0.02
POPULATION, ELITE, SCALE, CROSSOVER = 250, 50, 0.6, 0.9
FEWEST_FRESH = 4000
IN_FLOAT64 = 1500
LEAST_A_CONTROL, MOST_LEAST = 1000, 40_000  # evaluations of each adversary, however few the fit had
INSIDE = -1e-3  # in standard deviations: where a move aims, so that most land within
PRESSED_INSIDE = -0.012  # and a long step, which lands less exactly


@dataclass(frozen=True)
class Count:
    admitted: int  # and acceptable before the fault
    failed: int


@dataclass(frozen=True, eq=False)
class Examination:
    counts: dict[str, Count]  # by the part of the test
    secure_share: float  # of the fresh dispatches that are secure, those admitted
    failures: Evaluation
    hardest: Evaluation  # admitted dispatches in float64, those of least margin first
    secure: Evaluation | None = None  # the fresh dispatches that `secure_share` is of
    draws: str = "uniform"  # their `Prober.kind`

    @property
    def passed(self) -> bool:
        return not len(self.failures) and all(count.admitted for count in self.counts.values())


def _ease(runs: Evaluation) -> Floats:
    """A margin may be flat until just before it goes, so a wider swing counts as less ease too."""
    return np.minimum(runs.fault_margin, 1) - np.nan_to_num(runs.angle_spread_deg) / 180


def _admitted(probes: Probes, equations: Equations) -> Evaluation:
    return take(probes.runs, probes.acceptable & equations.admits(probes.runs.x, probes.runs.flows_mw))


def _annealed(
    prober: Prober, equations: Equations, starts: Evaluation, evaluations: int
) -> tuple[Evaluation, int]:
    """Where the chains end, and every failure met; and how many admitted dispatches they ran."""
    rng, study, count = prober.rng, prober.study, max(evaluations // CHAIN_STEPS, 1)
    hardest = np.argsort(_ease(starts), kind="stable")[: count // 2]
    chains = take(starts, np.r_[hardest, rng.integers(len(starts), size=count - len(hardest))])
    failures, ran = [], 0
    for step in range(CHAIN_STEPS):
        cooled, x = 1 - step / CHAIN_STEPS, chains.x.copy()
        for column in rng.integers(x.shape[1], size=(2, count)):
            size = study.span[column] * (0.03 + 0.4 * cooled) * np.where(study.integers[column], 3, 1)
            x[np.arange(count), column] += size * rng.standard_cauchy(count) * (rng.random(count) < 0.75)
        x = prober.within(x)
        x = prober.projected(x, chains.flows_mw + (x - chains.x) @ prober.slopes, equations, INSIDE)
        x = prober.balanced(x)
        tried = prober.run(x, chains.fault)
        inside = tried.acceptable & equations.admits(x, tried.runs.flows_mw)
        moves = inside & (
            _ease(tried.runs) < _ease(chains) + HOTTEST * cooled**2 * rng.exponential(size=count)
        )
        failures.append(take(tried.runs, inside & tried.fails))
        put(chains, moves, take(tried.runs, moves))
        ran += int(inside.sum())
    return join([take(chains, chains.secure), *failures]), ran


def _bred(
    prober: Prober, equations: Equations, starts: Evaluation, evaluations: int
) -> tuple[Evaluation, int]:
    """As `_annealed`, by differential evolution towards the best few. Each member keeps its own fault."""
    rng, count = prober.rng, POPULATION

    def hardness(runs: Evaluation) -> Floats:
        return -_ease(runs) if prober.study.model.steady else np.nan_to_num(runs.angle_spread_deg)

    members = take(starts, rng.choice(len(starts), count, replace=len(starts) < count))
    failures, ran = [], 0
    for _ in range(evaluations // count):
        x, elite = members.x, np.argsort(-hardness(members), kind="stable")[rng.integers(ELITE, size=count)]
        a, b = rng.integers(count, size=(2, count))
        step = SCALE * (x[elite] - x + x[a] - x[b]) * (rng.random(x.shape) < CROSSOVER)
        tried = prober.run(prober.within(x + step), members.fault)
        inside = tried.acceptable & equations.admits(tried.runs.x, tried.runs.flows_mw)
        # A failure does not breed, so that the others go on to further ways to fail.
        moves = inside & tried.runs.secure & (hardness(tried.runs) > hardness(members))
        failures.append(take(tried.runs, inside & tried.fails))
        put(members, moves, take(tried.runs, moves))
        ran += int(inside.sum())
    return join([take(members, members.secure), *failures]), ran


def _climbed(prober: Prober, equations: Equations, evaluations: int) -> Evaluation:
    unknown = np.zeros(0, dtype=np.int64)
    tries = [
        fresh_climbs(prober, equations, evaluations, unknown),
        on_each_check(prober, equations, evaluations, PRESSED_INSIDE),
    ]
    if presses_the_swing(prober.study):
        tries.append(on_the_swing(prober, equations, 2 * evaluations, PRESSED_INSIDE, unknown).tries)
    return join(tries)


def examine(
    prober: Prober, equations: Equations, fine: Evaluator, tests: int, evaluations: int
) -> Examination:
    """`equations` are in standard deviations. Fresh dispatches meet every fault, and the others one each."""
    evaluations = max(evaluations, min(LEAST_A_CONTROL * prober.space.variables, MOST_LEAST))
    sampled = prober.sample(max(tests // prober.faults, min(tests, FEWEST_FRESH)))
    x = prober.corners(max(tests // 2, 1))
    x = prober.balanced(prober.projected(x, prober.guess_mw(x), equations, INSIDE))
    cornered = prober.run(x, prober.rng.integers(prober.faults, size=len(x)))
    parts = {"fresh": _admitted(sampled, equations), "corners": _admitted(cornered, equations)}
    counts = {name: Count(len(runs), int((~runs.secure).sum())) for name, runs in parts.items()}
    counts |= dict.fromkeys(("annealed", "bred", "climbed", "float64"), Count(0, 0))
    seen = join(list(parts.values()))
    hardest, failures = take(seen, slice(0)), take(seen, ~seen.secure)
    if len(seen):
        starts = seen
        for name, adversary in (("annealed", _annealed), ("bred", _bred)):
            ends, ran = adversary(prober, equations, starts, 2 * evaluations)
            counts[name], seen = Count(ran, int((~ends.secure).sum())), join([ends, seen])
        tries = _climbed(prober, equations, evaluations)
        tries = take(tries, equations.admits(tries.x, tries.flows_mw))
        counts["climbed"], seen = Count(len(tries), int((~tries.secure).sum())), join([seen, tries])
        rows = np.argsort(np.where(seen.secure, _ease(seen), -np.inf), kind="stable")[
            : min(IN_FLOAT64, tests)
        ]
        hardest = fine.evaluate_pairs(seen.x[rows], seen.fault[rows])
        counts["float64"] = Count(len(hardest), int((~hardest.secure).sum()))
        failures = join([take(seen, ~seen.secure), take(hardest, ~hardest.secure)])
    secure = take(sampled.runs, sampled.runs.secure)
    share = float(equations.admits(secure.x, secure.flows_mw).mean()) if len(secure) else np.nan
    return Examination(counts, share, failures, hardest, secure, prober.kind)
