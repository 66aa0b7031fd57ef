"""bench=doubts: runs a whole list in float64, to test the bounds by which certification reruns a few.

The dispatches are a search's own, on the boundary and about it, where float32 has most to misjudge.
"""

import numpy as np
import pandas as pd

from ttc_gpu import search
from ttc_gpu.errors import InputError
from ttc_gpu.front.panel import Panel
from ttc_gpu.runs.compute import search_and_polish
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.resolve import study_of
from ttc_gpu.runs.result import Result
from ttc_gpu.security.long_run import LongRun
from ttc_gpu.security.standing import standing_of

WIDE = 5  # bounds, beyond which a margin's error does not matter
DISPATCHES = 20  # of the front, and as many of the search's others


def run(job: Job) -> Result:
    config, study = job.config, study_of(job.config)
    job.announce(study)
    found, count = search_and_polish(job, study)[1], config.bench.runs or DISPATCHES
    if found.archive is None:
        raise InputError("bench=doubts: the search found no secure dispatch, so there is no boundary to test")
    others = np.random.default_rng(config.seed).integers(len(found.history), size=count)
    x = np.vstack(
        [found.archive.x[search.best_subset(-found.archive.flows_mw, count)], found.history.x[others]]
    )
    faults, rows = np.arange(len(study.model.faults)), []
    with Panel(study, config.backend, config.certify) as panel, job.screen.progress("Running all in float64"):
        plain = standing_of(panel.fast, x, faults).clearance
        for span, factor in (("window", 1.0), ("long run", config.certify.window_factor)):
            clearance = panel.doubts(factor > 1).clearance(x, faults, plain.reshape(len(x), -1)).ravel()
            with (
                LongRun(study, panel.fine.engine.spec, factor) as fine,
                LongRun(study, config.backend, factor) as fast,
            ):
                exact, rough = (standing_of(each, x, faults).clearance for each in (fine, fast))
            is_clear, misjudged = (clearance >= 1) & np.isfinite(clearance), (rough >= 0) & (exact < 0)
            rows.append(
                {
                    "over": span,
                    "runs": len(exact),
                    "share_clear": is_clear.mean(),
                    "misjudged": int(misjudged.sum()),
                    "clear_but_failing": int((is_clear & (exact < 0)).sum()),
                    "largest_error_of_bound": float(
                        (np.minimum(rough, WIDE) - exact)[is_clear].max(initial=0)
                    ),
                }
            )
    table = pd.DataFrame(rows)
    job.write_table("doubts.csv", table)
    job.screen.frame(table)
    return job.finish(table, {"spans": rows}, ok=not table["clear_but_failing"].any())
