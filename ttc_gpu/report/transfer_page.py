"""The HTML report of a transfer."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ttc_gpu.engine import Trace
from ttc_gpu.report.answer import STEADY_CAVEAT, basis_table
from ttc_gpu.report.one_line import one_line
from ttc_gpu.report.pv import pv_words
from ttc_gpu.report.shell import curves_of, html_of, with_gaps
from ttc_gpu.report.transfer_margins import SHOWN_MARGINS, limits_table, transfer_words
from ttc_gpu.study.existing import INTACT, Existing
from ttc_gpu.study.study import Study

MOST_LIMITS, MOST_MOVED, DRAWN_LIMITS, SHOWN_LIMITS = 25, 20, 3, 5
ASSUMPTIONS = (
    "The limit is of this path from the case's own dispatch. Other units, or another order, give another.",
)
OF_CURVES = "The curves are from the fast engine."


def _mw(value: float | None) -> str:
    return "none" if value is None else f"{value:,.1f} MW"


def _factor(value: float) -> str:
    return f"{value:.3f}" if value == value else ""


def _contingency(name: str) -> str:
    return "none: nothing is out" if name == INTACT else name


def _shown_mw(end_mw: float, limits_mw: pd.Series) -> float:
    """Far enough to show the first few limits, which on a large grid are a small part of the path."""
    return float(
        min(end_mw, max(2 * limits_mw.head(SHOWN_LIMITS).max(), end_mw / 20)) if len(limits_mw) else end_mw
    )


def _pv_curves(pv: pd.DataFrame) -> dict[str, Any]:
    """At the weakest bus, which is the first in pv.csv."""
    column = pv.columns[2]
    curves = [
        [
            _contingency(str(name)),
            own["transfer_mw"].round(1).tolist(),
            with_gaps(own[column].to_numpy().round(4)),
        ]
        for name, own in pv.groupby("contingency", sort=False)
    ]
    return {"axis": f"Voltage at bus {column.removeprefix('v_pu_')} (pu)", "curves": curves}


def _headline(found: Mapping[str, Any]) -> list[list[str]]:
    rows = [["FCITC", _mw(found["incremental_mw"]), "First-contingency incremental transfer capability"]]
    for first in found["limiting"][:1]:
        rows += [
            ["Limiting element", first["binding"], ""],
            ["Contingency", _contingency(first["contingency"]), ""],
        ]
        if factor := _factor(first["distribution_factor"]):
            kind = "PTDF" if first["contingency"] == INTACT else "OTDF"
            rows.append(["Distribution factor", factor, f"{kind}, the mean from zero to the FCITC"])
    reserved = "less TRM {trm_mw:,.1f}, CBM {cbm_mw:,.1f} and commitments {commitments_mw:,.1f} MW"
    return [
        *rows,
        [
            "TTC",
            _mw(found["ttc_mw"]),
            f"Total transfer capability, with the {_mw(found['base_mw'])} under way",
        ],
        ["ATC", _mw(found["atc_mw"]), f"Available transfer capability: TTC {reserved.format_map(found)}"],
    ]


def transfer_html(
    study: Study,
    found: dict[str, Any],
    tables: Mapping[str, pd.DataFrame],
    existing: Existing | None,
    trace: Trace | None,
    fault: int,
    config: str,
) -> bytes:
    margins, moved, has_limit = tables["margins"], tables["dispatch"], found["incremental_mw"] is not None
    limits = limits_table(tables["transfer"], tables["elements"]).head(MOST_LIMITS)
    largest = moved.sort_values("change_mw", key=abs, ascending=False, kind="stable").head(MOST_MOVED)
    at = "At the limit" if has_limit else f"At {tables['limit']['transfer'][0]:,.1f} MW, which is not secure"
    data = {
        "answer": [*transfer_words(found), *([STEADY_CAVEAT] if study.model.steady and has_limit else [])],
        "limits": {"columns": [], "data": _headline(found)},
        "basis": basis_table(study, found, found["checked_by"] if has_limit else "No limit was found."),
        "limiters": {
            "columns": ["Fails beyond, MW", "Limiting element", "Contingency", "Distribution factor"],
            "data": [
                [
                    f"{row['limit_mw']:,.1f}",
                    row["binding"],
                    _contingency(row["contingency"]),
                    _factor(row["distribution_factor"]),
                ]
                for row in limits.to_dict("records")
            ],
        },
        "diagram": one_line(
            study, *(limits[key].head(DRAWN_LIMITS).tolist() for key in ("binding", "contingency"))
        ),
        "limit_mw": found["incremental_mw"],
        "transfer_mw": margins["transfer_mw"].tolist(),
        "shown_mw": _shown_mw(margins["transfer_mw"].iloc[-1], limits["limit_mw"]),
        "shown_margins": SHOWN_MARGINS,
        "margins": [
            [name, with_gaps(margins[name].clip(lower=SHOWN_MARGINS[0] + 0.02).to_numpy().round(4))]
            for name in margins.columns[1:]
        ],
        "nose": pv_words(found["nose"]),
        "pv": _pv_curves(tables["pv"]),
        "curves_of": f"{at}, under {study.fault_names[fault]}",
        "curves": curves_of(study, trace) if trace and len(trace.t_s) else None,
        "moved": f"The {len(largest)} largest moves of {len(moved)}; dispatch.csv has all.",
        "dispatch": {
            "columns": ["", "In the case, MW", "Transfer, MW", "Losses, MW"],
            "data": [
                [name, *(f"{mw:z,.1f}" for mw in figures)] for name, *figures in largest.to_numpy().tolist()
            ],
        },
    }
    assumptions = [*ASSUMPTIONS, *([OF_CURVES] if trace else []), *found["notices"]]
    return html_of("transfer_page", study, data, assumptions, existing, config)
