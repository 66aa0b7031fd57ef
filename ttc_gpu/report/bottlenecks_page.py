"""The HTML report of task=bottlenecks."""

from typing import Any

import pandas as pd

from ttc_gpu.report.answer import basis_table
from ttc_gpu.report.bottlenecks import bar_label, bars, bottleneck_words, limit_name
from ttc_gpu.report.one_line import one_line
from ttc_gpu.report.shell import html_of
from ttc_gpu.study.existing import Existing
from ttc_gpu.study.study import Study

DRAWN = 3  # bottlenecks, in the diagram
ASSUMPTIONS = (
    "Each remedy is tried alone, so gains do not add up. Rows of one name in your table are one remedy.",
    "Every remedy has the existing violations, and the contingencies left out, of the case as it is.",
)


def _figure(value: float, digits: str = "z,.1f") -> str:
    return format(value, digits) if pd.notna(value) else ""


def bottlenecks_html(
    study: Study,
    found: dict[str, Any],
    ranking: pd.DataFrame,
    prices: pd.DataFrame,
    existing: Existing | None,
    config: str,
) -> bytes:
    (*answer, checked), shown = bottleneck_words(study, found, ranking), bars(ranking)
    columns = {
        "Remedy": ranking["remedy"],
        "Gain, MW": ranking["gain_mw"].map(_figure),
        "Limit, MW": ranking["limit_mw"].map(_figure),
        "Cost": ranking["cost"].map(lambda cost: _figure(cost, ",.10g")),
        "MW for a unit of cost": ranking["mw_per_cost"].map(lambda each: _figure(each, ".3g")),
        "What binds next": ranking["binds_next"],
        "ANDES": ranking["andes_verdict"],
    }
    table = pd.DataFrame({name: cells for name, cells in columns.items() if (cells != "").any()})
    data = {
        "answer": answer or [checked],
        "limits": {"columns": [], "data": []},
        "basis": basis_table(study, found, checked),
        "axis": f"MW added to the {limit_name(found)}",
        "bars": [
            [row["remedy"], row["gain_mw"], bar_label(row), row["binds_next"]]
            for row in shown.to_dict("records")
        ],
        "remedies": {"columns": list(table), "data": table.to_numpy().tolist()},
        "prices": {
            "columns": ["Check", "Contingency", "Shadow price, MW", "For each", "From"],
            "data": [
                [
                    row["binding"],
                    row["contingency"],
                    _figure(row["price_mw"], ",.3f"),
                    row["per"],
                    row["method"],
                ]
                for row in prices.to_dict("records")
            ],
        },
        "diagram": one_line(study, *(prices[key].head(DRAWN).tolist() for key in ("binding", "contingency"))),
    }
    assumptions = [*ASSUMPTIONS[: 1 + bool(study.existing)], *found["notices"]]
    return html_of("bottlenecks_page", study, data, assumptions, existing, config)
