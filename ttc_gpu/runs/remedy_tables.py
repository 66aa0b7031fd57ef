"""The tables of task=bottlenecks, and ANDES's check of its best rows."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ttc_gpu.limits.bottlenecks.remedy import Remedy
from ttc_gpu.report.findings import andes_counts
from ttc_gpu.runs.job import Job
from ttc_gpu.runs.publish import check_in_andes
from ttc_gpu.runs.remedies import Limit
from ttc_gpu.study.upgrades import ADDED, Upgrade

NO_REMEDY = "none"
BY_SLOPE, BY_CLEARING, NO_SLOPE = "slope", "the limit found again", "none: its margin has no slope"
RANKING = (
    *("remedy", "gain_mw", "limit_mw", "binds_next", "cost", "mw_per_cost", "proposed_by"),
    *("secure", "andes_verdict", "upgrades", "notices"),
)
PRICES = ("binding", "check", "contingency", "margin", "price_mw", "per", "method")


def checked_in_andes(job: Job, base: Limit, limits: Sequence[Limit], count: int | None) -> dict[str, Any]:
    """So many of the best remedies, and then the limit with none too. Returns summary.json's `andes`."""
    ranked = sorted((each for each in limits if each.secure), key=lambda each: -each.limit_mw)
    wanted = [base, *ranked[:count]] if count != 0 else []
    every, found = [base, *limits], list[dict[str, Any]]()
    for each in every:
        found.append(check_in_andes(job, each.study, each.point, each.row, int(each in wanted)))
    gaps = list(dict.fromkeys(gap for each in found for gap in each["gaps"]))
    return found[0] | andes_counts(pd.concat([each.row for each in every])) | {"gaps": gaps}


def _gain_mw(base: Limit, limit: Limit) -> float:
    return limit.limit_mw - base.limit_mw if limit.secure and base.secure else np.nan


def _cause(limit: Limit) -> str:
    row = limit.row.iloc[0]
    if limit.limit_mw == limit.limit_mw and not limit.secure:
        reason = row["unchecked_reason"] or row["andes_binding"]
        return f"ANDES did not confirm {limit.limit_mw:,.1f} MW: {reason}"
    return limit.cause


def ranking_table(
    base: Limit, remedies: Sequence[Remedy], limits: Sequence[Limit], built: Sequence[Upgrade]
) -> pd.DataFrame:
    """The largest gain first, and of like gains the fewest upgrades. The study already has those `built`."""
    rows = []
    for remedy, limit in sorted(zip(remedies, limits, strict=True), key=lambda each: len(each[0].upgrades)):
        gain_mw, row = _gain_mw(base, limit), limit.row.iloc[0]
        notices = [each for each in limit.notices if each not in base.notices and not each.startswith(ADDED)]
        rows.append(
            {
                "remedy": remedy.name,
                "gain_mw": gain_mw,
                "limit_mw": limit.limit_mw if limit.secure else np.nan,
                "binds_next": _cause(limit),
                "cost": remedy.cost,
                "mw_per_cost": gain_mw / remedy.cost if remedy.cost > 0 else np.nan,
                "proposed_by": "you" if remedy.place else "ttc",
                "secure": limit.secure,
                "andes_verdict": row["andes_verdict"],
                "upgrades": _as_typed([*built, *remedy.upgrades]),
                "notices": ". ".join(notices),
                **(limit.figures if limit.secure else {}),
                **({"slips_later_s": row["slips_later_s"]} if "slips_later_s" in row else {}),
            }
        )
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=RANKING)
    order = table["gain_mw"].astype(float).round(1).sort_values(ascending=False, kind="stable").index
    return table.loc[order].reset_index(drop=True)


def _as_typed(upgrades: Sequence[Upgrade]) -> str:
    """What `system.upgrades=` takes on the command line."""
    entries = (
        ",".join(f"{key}:{json.dumps(value, ensure_ascii=False)}" for key, value in each.entry.items())
        for each in upgrades
    )
    return "[" + ",".join(f"{{{each}}}" for each in entries).replace('"', "'") + "]"


def prices_table(base: Limit, remedies: Sequence[Remedy], limits: Sequence[Limit]) -> pd.DataFrame:
    """A check of the swing that jumps has no slope, so it is priced by what faster clearing bought."""
    per_cycle: dict[int, float] = {}
    for remedy, limit in zip(remedies, limits, strict=True):
        if [each.kind for each in remedy.upgrades] == ["clearing"] and limit.secure and not remedy.place:
            pairs = zip(base.study.model.faults, limit.study.model.faults, strict=True)
            sooner = (n for n, (old, new) in enumerate(pairs) if new.stages != old.stages)
            if remedy.upgrades[0].under or len(base.study.model.faults) == 1:  # else it is of them all
                per_cycle |= dict.fromkeys(sooner, _gain_mw(base, limit) / remedy.upgrades[0].size)
    rows = []
    for each in base.bottlenecks:
        price: tuple[float, str, str] = each.price, each.scale.unit, BY_SLOPE
        if np.isnan(each.price):
            is_priced = each.is_of_the_swing and each.fault in per_cycle
            price = (
                (per_cycle[each.fault], "cycle of clearing", BY_CLEARING)
                if is_priced
                else (np.nan, "", NO_SLOPE)
            )
        rows.append((each.name, each.check, each.contingency, each.margin, *price))
    return pd.DataFrame(rows, columns=PRICES).replace(np.inf, np.nan)


def points_table(base: Limit, remedies: Sequence[Remedy], limits: Sequence[Limit]) -> pd.DataFrame:
    """The dispatch at each limit, with its checks."""
    named = [(NO_REMEDY, base), *zip((each.name for each in remedies), limits, strict=True)]
    named = [(name, each) for name, each in named if each.limit_mw == each.limit_mw]
    table = pd.concat([each.row for _, each in named], ignore_index=True)
    table.insert(0, "remedy", [name for name, _ in named], allow_duplicates=True)
    return table
