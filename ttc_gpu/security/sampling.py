"""What a Latin hypercube shows: how corridors move together, and where on their plane dispatches fail."""

from itertools import combinations

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.arrays import Floats, take
from ttc_gpu.engine import BackendSpec
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.security.outcomes import (
    UNCHECKED,
    outcomes,
)
from ttc_gpu.study.study import Study

COUPLED_R = 0.5  # the paper's screen
SCREEN_SAMPLES = 2000
CELLS = 36  # along each corridor


def correlations(study: Study, flows_mw: Floats) -> pd.DataFrame:
    """Pearson's r of every pair of corridors, over the dispatches that have a power flow."""
    names = [corridor.name for corridor in study.corridors]
    r = pd.DataFrame(flows_mw, columns=names).corr()
    rows = [(a, b, r.loc[a, b], bool(abs(r.loc[a, b]) > COUPLED_R)) for a, b in combinations(names, 2)]
    return pd.DataFrame(rows, columns=["corridor", "other", "pearson_r", "coupled"])


def screen_corridors(study: Study, threads: int | None) -> pd.DataFrame:
    with Evaluator(study, BackendSpec("cpu", threads=threads)) as evaluator:
        return correlations(
            study, evaluator.before_fault(study.sample(SCREEN_SAMPLES), balancing=True).flows_mw
        )


def coupling_warnings(pairs: pd.DataFrame) -> list[str]:
    return [
        f"Corridors {a} and {b} fail the coupling screen: r = {r:.2f}, and |r| must be above {COUPLED_R}. "
        "Their limits may be nearly independent."
        for a, b, r, coupled in pairs.itertuples(index=False)
        if not coupled
    ]


def boundary(samples: Evaluation) -> Evaluation:
    """The secure samples that no other dominates, along the first corridor."""
    secure = take(samples, samples.secure)
    best = take(secure, search.non_dominated(-secure.flows_mw))
    return take(best, best.flows_mw[:, 0].argsort())


def regions(study: Study, samples: Evaluation) -> pd.DataFrame:
    """The cells of each pair's plane that hold checked samples: all secure, all insecure, or mixed."""
    solved, cells = take(samples, np.isfinite(samples.flows_mw).all(axis=1)), []
    unknown = outcomes(solved) == UNCHECKED
    for i, j in combinations(range(len(study.corridors)) if len(solved) else (), 2):
        x, y = solved.flows_mw[:, [i, j]].T
        count, xs, ys = np.histogram2d(x, y, CELLS)
        secure = np.histogram2d(x, y, (xs, ys), weights=solved.secure)[0]
        unchecked = np.histogram2d(x, y, (xs, ys), weights=unknown)[0]
        for a, b in np.argwhere(count > unchecked):
            region = "insecure" if not secure[a, b] else "secure" if secure[a, b] == count[a, b] else "mixed"
            names = study.corridors[i].name, study.corridors[j].name
            cells.append(
                (
                    region,
                    *names,
                    xs[a],
                    xs[a + 1],
                    ys[b],
                    ys[b + 1],
                    int(count[a, b]),
                    int(secure[a, b]),
                    int(unchecked[a, b]),
                )
            )
    columns = ["region", "x", "y", "x_from_mw", "x_to_mw", "y_from_mw", "y_to_mw", "samples", "secure"]
    return pd.DataFrame(cells, columns=[*columns, "unchecked"])
