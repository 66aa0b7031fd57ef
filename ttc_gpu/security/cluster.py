"""Shares pairs of a dispatch and a fault among the machines of a Ray cluster."""

import logging
import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ttc_gpu.arrays import join
from ttc_gpu.engine import BackendSpec
from ttc_gpu.errors import InputError
from ttc_gpu.study.study import Study

FEWEST_ROWS = 32  # of a task; fewer cost more to send than to run
MOST_KEPT = 6  # evaluators in a worker

_kept: dict[str, Any] = {}


@cache
def _connected(address: str) -> Any:
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    try:
        import ray
    except ModuleNotFoundError as error:
        raise InputError('backend.ray: not installed; run pip install ".[ray]" in the checkout') from error
    if not ray.is_initialized():
        own: dict[str, Any] = {"include_dashboard": False} if address == "local" else {}
        try:
            ray.init(address, logging_level=logging.ERROR, **own)
        except (ConnectionError, ValueError, OSError) as error:
            raise InputError(f"backend.ray: no cluster at {address}: {str(error).splitlines()[0]}") from error
    return ray


def _work(stored: list[Any], method: str, *arguments: Any, **named: Any) -> Any:
    """`stored` holds a reference, which Ray would resolve for every task if it stood alone."""
    import ray

    key = stored[0].hex()
    if key not in _kept:
        if len(_kept) >= MOST_KEPT:
            _kept.pop(next(iter(_kept))).close()
        build, study, spec = ray.get(stored[0])
        _kept[key] = build(study, spec)
    return getattr(_kept[key], method)(*arguments, **named)


class Cluster:
    def __init__(
        self, build: Callable[[Study, BackendSpec], Any], study: Study, spec: BackendSpec, on_gpu: bool
    ) -> None:
        """A task takes `spec.threads` CPUs, or one, and a GPU if the engine runs on one."""
        self._ray, self._threads = _connected(str(spec.ray)), spec.threads or 1
        self._stored = [self._ray.put((build, study, replace(spec, ray=None, threads=self._threads)))]
        self._task = self._ray.remote(num_cpus=self._threads, num_gpus=int(on_gpu))(_work)
        largest = max(node["Resources"].get("CPU", 0) for node in self._ray.nodes())
        if largest < self._threads:  # its tasks would wait for ever
            raise InputError(f"backend.threads: no machine of the Ray cluster has {self._threads} CPUs")
        self.tasks = 0

    def share_out(self, method: str, shared: tuple[Any, ...], *by_row: Any, **named: Any) -> Any:
        """An evaluator's method, on a part of the rows in each task. An argument `by_row` may be None."""
        workers, count = int(self._ray.cluster_resources().get("CPU", 0)) // self._threads, len(by_row[0])
        parts = np.array_split(np.arange(count), max(min(workers, count // FEWEST_ROWS), 1))
        self.tasks += len(parts)
        running = [
            self._task.remote(
                self._stored,
                method,
                *shared,
                *(None if each is None else each[rows] for each in by_row),
                **named,
            )
            for rows in parts
        ]
        return deepcopy(join(self._ray.get(running)))  # what comes back is read-only
