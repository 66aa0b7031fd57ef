"""The HTML report of a front."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.engine import Trace
from ttc_gpu.report.answer import answer_table, answer_words, basis_table
from ttc_gpu.report.findings import unchecked_words
from ttc_gpu.report.one_line import one_line
from ttc_gpu.report.regions import outline
from ttc_gpu.report.shell import curves_of, html_of, table_of, with_gaps
from ttc_gpu.report.style import REGION_LABELS
from ttc_gpu.study.study import Study

DRAWN_LIMITERS = 6
ASSUMPTIONS = (
    "A point of the front means that one dispatch with those flows is secure, not that all are.",
    "The shading is of the dispatches tried that pass every check before the fault. It proves no flow safe.",
)
OF_CURVES = "The curves are from the fast engine, under each point's limiting contingency."


def page_html(
    study: Study,
    table: pd.DataFrame,
    summary: dict[str, Any],
    cells: pd.DataFrame,
    traces: Iterable[Trace | None],
    config: str,
    failures_mw: np.ndarray,
    own_mw: np.ndarray,
) -> bytes:
    nomogram, names = summary.get("nomogram", {}), study.corridor_names
    pairs = list(combinations(range(len(names)), 2)) or [(0, 0)]
    corners = np.array(nomogram.get("breakpoints", [])).reshape(-1, len(names))
    limiters = (
        table.groupby(["contingency", "binding"])
        .size()
        .sort_values(ascending=False)
        .reset_index(name="points")
    )
    compared = [
        *study.flow_columns,
        "contingency",
        "outcome",
        "andes_verdict",
        "andes_contingency",
        "andes_binding",
        "angle_spread_deg",
        "andes_angle_spread_deg",
        "dip_s",
        "andes_dip_s",
        *(column for name in checks_of(study).figure_names for column in (name, f"andes_{name}")),
    ]
    compared += ["andes_flow_error_mw"] if study.model.steady else []
    compared, slips = [column for column in compared if column in table], summary.get("slips_later", {})
    data = {
        "answer": answer_words(study, summary),
        "limits": answer_table(study, summary),
        "basis": basis_table(study, summary),
        "warnings": [*unchecked_words(table), *([slips["warning"]] if slips.get("points") else [])],
        "equations": summary.get("equations"),
        "nomogram_words": nomogram.get("words", []),
        "diagram": one_line(
            study, *(limiters[key].head(DRAWN_LIMITERS).tolist() for key in ("binding", "contingency"))
        ),
        "failures": failures_mw.round(2).tolist(),
        "own": with_gaps(own_mw),
        "controls": study.control_names,
        "pairs": pairs,
        "points": table_of(table),
        "first": summary.get("knee", {}).get("row", 1) - 1,
        "curves": [curves_of(study, trace) if trace and len(trace.t_s) else None for trace in traces],
        "cells": cells.to_numpy()[:, :7].tolist(),
        "nomogram": [outline(corners, *pair).tolist() for pair in pairs],
        "limiters": table_of(limiters),
        "andes": table_of(table.loc[table["andes_verdict"] != "not run", compared]),
        "regions": REGION_LABELS,
    }
    assumptions = [*ASSUMPTIONS, *([] if study.model.steady else [OF_CURVES]), *summary["notices"]]
    return html_of("page", study, data, assumptions, study.existing, config)
