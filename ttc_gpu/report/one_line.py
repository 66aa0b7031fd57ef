"""The part of the grid about the corridors and whatever limits them, laid out for a one-line diagram."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.study.study import Study

MOST_BUSES = 70  # unless the corridors and the limits alone touch more


def one_line(study: Study, bindings: Sequence[str], contingencies: Sequence[str]) -> dict[str, Any]:
    grid = study.grid
    size, ends = len(grid.buses), np.stack([grid.branches.from_bus, grid.branches.to_bus], axis=1)
    limiting, loaded = checks_of(study).elements(list(bindings))
    faults = [fault for fault in study.model.faults if fault.name in contingencies]
    faulted = {fault.bus for fault in faults if fault.bus is not None and np.isfinite(fault.x_pu)}
    faulted = set() if study.model.steady else faulted
    tripped = {branch for fault in faults for stage in fault.stages for branch in stage.trip}
    corridor = {
        int(branch): number for number, each in enumerate(study.corridors) for branch in each.branches
    }

    seeds = sorted({*limiting, *faulted, *ends[list({*loaded, *tripped, *corridor})].ravel().tolist()})
    links = coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), shape=(size, size)).tocsr()
    hops = shortest_path(links, directed=False, unweighted=True, indices=seeds).min(axis=0)
    shown = np.sort(np.argsort(hops, kind="stable")[: max(MOST_BUSES, len(seeds))])
    apart = shortest_path(links, directed=False, unweighted=True, indices=shown)[:, shown] ** 0.8
    graph = nx.empty_graph(len(shown))
    places = nx.kamada_kawai_layout(
        graph, dist={a: dict(enumerate(row)) for a, row in enumerate(apart)}, pos=_first_guess(apart)
    )
    xy = np.array([places[n] for n in graph])
    xy = (xy - xy.min(axis=0)) / np.maximum(np.ptp(xy, axis=0), 1e-9)
    place, generating = {bus: n for n, bus in enumerate(shown.tolist())}, set(grid.generators.bus.tolist())
    return {
        "whole": len(shown) == size,
        "buses": [
            {
                "name": grid.buses.ids[bus],
                "at": xy[n].round(4).tolist(),
                "generates": bus in generating,
                "limits": bus in limiting,
                "faulted": bus in faulted,
            }
            for bus, n in place.items()
        ],
        "branches": [
            {
                "ends": [place[a], place[b]],
                "corridor": corridor.get(n),
                "limits": n in loaded,
                "tripped": n in tripped,
            }
            for n, (a, b) in enumerate(ends.tolist())
            if a in place and b in place
        ],
    }


def _first_guess(apart: np.ndarray) -> dict[int, np.ndarray]:
    """Classical scaling, so that the long way of the grid lies across the page."""
    squares = apart**2 - (apart**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    nudge = 0.01 * np.random.default_rng(0).standard_normal((len(apart), 2))  # twins must not coincide
    return dict(enumerate(vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0)) + nudge))
