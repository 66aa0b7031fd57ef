"""The verdict on one dispatch under one event, for summary.json and in words."""

from typing import Any

import numpy as np

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.engine import Cases, Engine, Solution, Status
from ttc_gpu.report.existing import quoted_with
from ttc_gpu.report.shortfalls import shortfalls
from ttc_gpu.security.columns import evaluation_table
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.outcomes import PASSED, UNCHECKED
from ttc_gpu.study.study import Study

FIGURES = ("secure", "outcome", "contingency", "binding", "margin", "angle_spread_deg", "slip_s", "dip_s")
VERDICTS = {PASSED: "secure", UNCHECKED: "unchecked"}
LISTED = 5


def verdict_of(study: Study, one: Evaluation) -> dict[str, Any]:
    assert one.margins is not None
    checks, row = checks_of(study), evaluation_table(study, one).iloc[0]
    names = [*map(str, checks.columns)]
    names[checks.column_of[one.binding[0]]] = row["binding"]
    margins = one.margins[0]
    status = Status(one.status[0]).name.lower().replace("exciter_range", "starts_outside_limits")
    return {
        "verdict": VERDICTS.get(row["outcome"], "insecure"),
        **({} if study.model.steady else {"status": status}),
        **{name: row[name] for name in (*FIGURES, *checks.figure_names) if name in row},
        "quoted_with": quoted_with(study.existing),
        "shortfalls": shortfalls(study, one),
        "violations": [names[column] for column in np.argsort(margins, kind="stable") if margins[column] < 0],
    }


def swing_words(study: Study, found: dict[str, Any]) -> str:
    if found["status"] == "completed":
        return (
            f"It keeps synchronism for {study.criteria.window_s:g} s, with angles at most "
            f"{found['angle_spread_deg']:.1f} degrees apart and {found['dip_s']:.3g} s under "
            f"{study.model.dip_pu:g} pu."
        )
    if found["status"] == "slipped" and found["slip_s"] > study.criteria.window_s:
        return f"It loses synchronism at {found['slip_s']:.2f} s, in the long run."
    if found["status"] == "slipped":
        return f"It loses synchronism at {found['slip_s']:.2f} s, where the curves end."
    if found["status"] == "starts_outside_limits":
        return f"It starts outside a limit, so it was not run: {found['start_limit']}."
    if found["status"] == "no_network":
        return "No voltages balance its inverters and loads where the curves end, as in a voltage collapse."
    if found["status"] == "not_run":
        return "This dispatch has no power flow, so it was not run."
    return "The simulation failed numerically, which says nothing of the grid."


def verdict_words(found: dict[str, Any]) -> str:
    if found["secure"] and "status" not in found:
        return f"Secure in the power flows{found['quoted_with']}; transient stability is NOT checked."
    if found["verdict"] != "insecure":
        return f"Secure{found['quoted_with']}." if found["secure"] else "Unchecked, and so not secure."
    broken = found["violations"]
    more = f"; and {len(broken) - LISTED} more" * (len(broken) > LISTED)
    return f"Not secure: it fails on {'; '.join(broken[:LISTED])}{more}."


def start_limit(engine: Engine, case: Cases, intact: Solution) -> str:
    """The limit that a dispatch starts furthest outside."""
    if hasattr(engine, "start_violation"):
        return str(engine.start_violation(case))
    assert engine.model.devices
    name = engine.model.devices.program.limits[engine.transient(case, intact).start_limit[0]].name
    return name if engine.model.detailed else name.replace("Classical", "exciter", 1)
