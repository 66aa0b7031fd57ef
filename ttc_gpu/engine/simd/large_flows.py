"""Hands a large grid's power flows to the chord method's kernels."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from ttc_gpu.arrays import Ints
from ttc_gpu.engine.network.admittance import Network
from ttc_gpu.engine.power_flow.regulation import STIFFNESS, Balance, Regulation
from ttc_gpu.engine.simd.chord import chord_kernel, gains, jacobian_kernel, plant_tables
from ttc_gpu.engine.simd.kernel import with_stride
from ttc_gpu.engine.simd.pattern import Pattern
from ttc_gpu.engine.types import Solution

Launch = Callable[..., None]  # of a number of rows, and arrays by name


def plant_places(regulation: Regulation, pattern: Pattern) -> dict[str, np.ndarray]:
    """The tables by plant that every kernel of a Balance reads."""
    plants = np.flatnonzero(regulation.weight)
    targets = regulation.target[plants]
    pairs = plants.tolist(), targets.tolist()
    return {
        "plant_bus": plants.astype(np.int64),
        "plant_target": targets.astype(np.int64),
        "plant_slot": np.array([*map(pattern.slot, *pairs)], dtype=np.int64),
        "target_slot": np.array([*map(pattern.slot, *pairs[::-1])], dtype=np.int64),
        **with_stride("plant_v_set", regulation.v_set[plants]),
        "plant_alone": regulation.alone[plants].astype(float),
    }


def arguments_of(problem: Balance, targets: Ints, without: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """`targets` are the buses that the plants regulate."""
    names = vars(problem).keys() - {*without, "v_set"}
    arrays = {name: np.ascontiguousarray(getattr(problem, name)) for name in names}
    if problem.v_set is not None:  # in place of the case's, which `plant_places` has
        arrays |= with_stride("plant_v_set", problem.v_set[:, targets], len(problem.state))
    return arrays | {
        name: arrays[name].astype(complex).view(float) for name in {"shunt", "current"} - {*without}
    }


def _has_any(values: np.ndarray) -> bool:
    """Without reading a single number that is broadcast again and again."""
    return bool(values.any() if any(values.strides) else values.flat[0])


class ChordFlows:
    def __init__(
        self,
        bound: Callable[..., Launch],
        lanes: int,
        network: Network,
        pattern: Pattern,
        regulation: Regulation,
        root: Balance,
    ) -> None:
        """`root` is the case's own power flow, as one row that starts at its solution."""
        tables, sizes = plant_places(regulation, pattern), pattern.sizes
        self._plants: Ints = tables["plant_bus"]
        self._targets: Ints = tables["plant_target"]
        count, gain, weight = len(self._plants), gains(tables["plant_alone"]), np.array(root.weight)
        weight[:, self._plants] *= gain / STIFFNESS
        factors, (free, dv_dq) = np.empty(4 * sizes.slots), np.empty((2, count))
        factor = bound(tables | {"plant_alone": np.zeros(count)}, jacobian_kernel, sizes, count, lanes)
        arrays = arguments_of(replace(root, weight=weight), self._targets)
        factor(1, **arrays, factors=factors, free=free, dv_dq=dv_dq)

        changes = network.values
        tables |= plant_tables(tables["plant_target"], regulation.weight[self._plants], gain, free, dv_dq) | {
            "factors": factors.astype(np.float32),
            "plant_free": free,
            "has_no_plant": (regulation.weight == 0).astype(float),
            "entry_start": np.searchsorted(network.rows, np.arange(sizes.buses + 1)).astype(np.int64),
            "entry_bus": network.columns.astype(np.int64),
            "entry_value": network.intact.view(float),
            "change_row": network.rows[changes.columns].astype(np.int64),
            "change_bus": network.columns[changes.columns].astype(np.int64),
            "change_step": (changes.values - network.intact[changes.columns]).view(float),
        }
        self._kernel = cache(lambda varies: bound(tables, chord_kernel, sizes, count, varies, lanes))

    def __call__(self, problem: Balance) -> Solution:
        """A row that has not converged may still have a solution."""
        (rows, buses), by_plant = problem.vm.shape, ("weight", "q_low", "q_high")
        varies = any(_has_any(each) for each in (problem.shunt, problem.current))
        arrays = arguments_of(problem, self._targets, by_plant if varies else (*by_plant, "shunt", "current"))
        arrays |= {name: getattr(problem, name).take(self._plants, axis=1) for name in by_plant}
        solutions, converged = np.empty((rows, 4, buses)), np.empty(rows)
        self._kernel(varies)(rows, **arrays, solutions=solutions, converged=converged)
        return Solution(converged > 0, *solutions.swapaxes(0, 1))
