"""Existing violations as a table, and in words."""

from math import inf
from typing import Any

import pandas as pd

from ttc_gpu.grid.draft import listed
from ttc_gpu.study.existing import Existing, Violation

COLUMNS = ("kind", "contingency", "check", "element", "size", "margin", "distribution_factor", "treatment")
VIOLATION, LEFT_OUT = "violation", "contingency left out"
ADVICE = (
    "The case fails with nothing moved. existing_violations=allow lists what it fails apart, and lets that "
    "limit only where it gets worse."
)


def _element(violation: Violation) -> str:
    return f"of the swing at {violation.hz:.2f} Hz" if violation.hz else violation.where


def _treatment(existing: Existing, violation: Violation) -> str:
    if violation.per_mw:
        return f"does not limit while its distribution factor stays under {_percent(existing.cutoff)}"
    if violation.hz:
        return f"limits once the ratio is {100 * existing.damping_tolerance:g} points lower"
    return f"limits once it is worse by {_percent(existing.tolerance)} of its limit or band"


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def existing_table(existing: Existing) -> pd.DataFrame:
    rows: list[tuple[Any, ...]] = [
        (LEFT_OUT, each.contingency, "", "", each.reason, None, None, "NOT studied")
        for each in existing.left_out
    ]
    rows += [
        (
            *(VIOLATION, each.contingency, each.check, _element(each), each.size),
            *(
                each.margin if each.margin < inf else each.long_run_margin,
                each.factor,
                _treatment(existing, each),
            ),
        )
        for each in existing.violations
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"margin": float, "distribution_factor": float})


def existing_summary(existing: Existing) -> dict[str, Any]:
    return {
        "violations": len(existing.violations),
        "contingencies_left_out": len(existing.left_out),
        "tolerance": existing.tolerance,
        "damping_tolerance": existing.damping_tolerance,
        "cutoff": existing.cutoff,
        "rows": existing_table(existing).to_dict("records"),
    }


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"


def quoted_with(existing: Existing | None) -> str:
    """What every figure of such a study is quoted with."""
    if existing is None:
        return ""
    violations = _counted(len(existing.violations), "existing violation", "existing violations")
    left_out = _counted(len(existing.left_out), "contingency", "contingencies")
    return f", with {violations} allowed and {left_out} left out"


def existing_words(existing: Existing, is_allowed: bool) -> list[str]:
    """Above the report's table."""
    if not (existing.violations or existing.left_out):
        return ["The case's own dispatch passes every check under every contingency."]
    checks = _counted(len(existing.violations), "check", "checks")
    lost = _counted(len(existing.left_out), "contingency", "contingencies")
    found = f"With nothing moved, the case fails {checks} and does not survive {lost}."
    meaning = (
        "The limit does not cure them: it is how far the transfer goes before anything new fails, or one of "
        "these gets worse."
        if is_allowed
        else "The treatment is what existing_violations=allow would give each."
    )
    return [
        f"{found} {meaning}",
        "Each element stands once, under its worst contingency; existing.csv has all.",
    ]


def existing_notices(existing: Existing) -> list[str]:
    notices = []
    if existing.violations:
        elements = dict.fromkeys(f"{each.check} {_element(each)}".strip() for each in existing.violations)
        notices.append(
            f"The case's own dispatch already fails {_counted(len(existing.violations), 'check', 'checks')}, "
            f"each limiting only where it gets worse (its run's existing.csv has all): {listed([*elements])}"
        )
    if existing.left_out:
        names = [f"[{each.contingency}: {each.reason}]" for each in existing.left_out]
        count = _counted(len(names), "contingency", "contingencies")
        notices.append(
            f"The case's own dispatch does not survive {count}, left out and so NOT studied (its run's "
            f"existing.csv has all): {listed(names)}"
        )
    return notices
