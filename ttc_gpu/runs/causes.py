"""Adds to a published table all that binds at each row, and writes every unit's MW there."""

from collections import Counter

import numpy as np
import pandas as pd

from ttc_gpu.runs.job import Job
from ttc_gpu.security.binding import BINDS, NO_ROOM, AtLimit, checks_at_limit, has_no_room, unit_outputs
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.study.study import Study

MOST_OF_A_KIND = 3  # buses that dip together are one cause
UNITS = "units.csv"


def add_causes(job: Job, study: Study, table: pd.DataFrame) -> None:
    x, rows = table[study.control_names].to_numpy(dtype=float), np.flatnonzero(table["secure"])
    also = np.full(len(table), "", dtype=object)
    with Evaluator(study, job.config.backend.on_cpu()) as evaluator:
        if len(rows):
            at_limit = checks_at_limit(evaluator, x[rows])
            also[rows] = [
                _others(study, own, table["binding"][row]) for row, own in zip(rows, at_limit, strict=True)
            ]
            is_free = (table["margin"].to_numpy()[rows] > BINDS) & (also[rows] == "")
            if len(free := rows[is_free]):
                table.loc[free[has_no_room(evaluator, x[free])], ["binding", "binding_check"]] = NO_ROOM
        if study.balance:
            grid, mw = study.grid, unit_outputs(study, evaluator.before_fault(x)) * study.grid.base_mva
            names = [f"{grid.generator_name(each)}_mw" for each in range(len(grid.generators))]
            job.write_table(UNITS, pd.DataFrame(mw.round(3), columns=names))
    table["also_binding"] = also


def _others(study: Study, at_limit: list[AtLimit], binding: str) -> str:
    words, counts = [], Counter[str]()
    for each in at_limit:
        counts[each.check] += 1
        if each.name != binding and counts[each.check] <= MOST_OF_A_KIND:
            is_listed = each.fault is not None and len(study.model.faults) > 1
            words.append(f"{each.name} ({study.fault_names[each.fault or 0]})" if is_listed else each.name)
    more = [
        f"{check} at {count - MOST_OF_A_KIND} more"
        for check, count in counts.items()
        if count > MOST_OF_A_KIND
    ]
    return "; ".join(words + more)
