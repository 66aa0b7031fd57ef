"""What a transfer's screen ran, and what it did not."""

from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.limits.screen import Screening
from ttc_gpu.study.study import Study

FILE = "contingencies.csv"


def screening_summary(study: Study, screening: Screening | None) -> dict[str, Any] | None:
    if screening is None:
        return None
    names = study.fault_names
    return {
        "contingencies": len(names),
        "scanned": [names[n] for n in screening.scanned],
        "run_between": [names[n] for n in screening.between],
        "between_mw": screening.between_mw,
        "not_run_between": len(names) - len(screening.scanned) - len(screening.between),
        "went_back": screening.went_back,
    }


def screening_table(study: Study, screening: Screening, has_limit: bool) -> pd.DataFrame:
    """The least margin first."""
    run = np.full(
        len(study.fault_names), "at zero and at the limit" if has_limit else "NOT fully run", dtype=object
    )
    if has_limit:
        run[screening.between] = "at zero, at the limit and at a few points between"
    run[screening.scanned] = "along the whole path"
    estimate_mw = screening.ranking.fcitc_mw.round(1)
    table = pd.DataFrame(
        {
            "contingency": study.fault_names,
            "run": run,
            "margin_at_limit": screening.margins,
            "lodf_estimate_mw": np.where(estimate_mw <= study.upper[0], estimate_mw, np.nan),
        }
    )
    return table.sort_values(["margin_at_limit", "lodf_estimate_mw"], kind="stable", ignore_index=True)


def screening_notice(found: dict[str, Any], has_limit: bool) -> str:
    """Of `screening_summary`."""
    count, scanned, between = found["contingencies"], len(found["scanned"]), len(found["run_between"])
    ran = f"The screen stopped at the first failures, having scanned {scanned:,} of {count:,} contingencies"
    if has_limit:
        ran = (
            f"All {count:,} contingencies were run at zero and at the limit. Between the two, "
            f"{found['not_run_between']:,} were NOT run ({FILE} names them), {between:,} near misses were "
            f"run at {len(found['between_mw'])} points, and {scanned:,} were scanned along the whole path"
        )
    return (
        f"{ran}. The further limits, the margins and the nose are of those scanned; screen=false runs every "
        "contingency at every point"
    )
