"""A transfer's margins as a table and a figure, and its limit in words."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttc_gpu.criteria.base import When
from ttc_gpu.limits.scan import Scan
from ttc_gpu.report.style import COLOURS, RED
from ttc_gpu.study.existing import INTACT

SHOWN_MARGINS = (-0.5, 1.05)


def margins_table(found: Scan) -> pd.DataFrame:
    """The least of each kind over the contingencies."""
    least = found.margins.min(axis=1)
    checks = [kind.check for kind in found.kinds]
    names = [
        f"{check} {(When.BEFORE if before else When.OUTAGE).value}" if checks.count(check) > 1 else check
        for check, before in found.kinds
    ]
    columns = {
        name: np.where(np.isinf(own), np.nan, own)
        for name, own in zip(names, least.T, strict=True)
        if np.isfinite(own).any()
    }
    return pd.DataFrame({"transfer_mw": found.mw, **columns})


def margins_figure(heading: str, margins: pd.DataFrame, limit_mw: float) -> Figure:
    figure = Figure(figsize=(7.6, 5.2))
    axes = figure.add_subplot(
        xlabel="Transfer added to the case (MW)",
        ylabel="Least margin, as a share of its limit",
        ylim=SHOWN_MARGINS,
    )
    for number, name in enumerate(margins.columns[1:]):
        style: dict[str, Any] = {
            "color": COLOURS[number % len(COLOURS)],
            "linestyle": ("-", "--", ":")[number // len(COLOURS) % 3],
        }
        axes.plot(
            margins["transfer_mw"], margins[name].clip(lower=SHOWN_MARGINS[0] + 0.02), label=name, **style
        )
    axes.axhspan(SHOWN_MARGINS[0], 0, color=RED, alpha=0.07, linewidth=0, label="fails")
    if limit_mw == limit_mw:
        axes.axvline(limit_mw, color="black", linewidth=1, label=f"limit, {limit_mw:,.1f} MW")
    axes.set_xlim(0, margins["transfer_mw"].iloc[-1])
    figure.legend(loc="outside lower center", ncols=3)
    figure.suptitle(heading)
    return figure


def cause_words(row: pd.Series) -> str:
    return str(row["binding"]) + f" ({row['contingency']})" * (row["contingency"] != INTACT)


def transfer_words(found: dict[str, Any]) -> list[str]:
    way = f"{found['source']} to {found['sink']}"
    if found["ttc_mw"] is None:
        return [f"No transfer from {way} is secure: {found['limited_by']}."]
    taken = "TRM {trm_mw:,.1f}, CBM {cbm_mw:,.1f} and commitments {commitments_mw:,.1f}".format_map(found)
    ttc_mw, base_mw, shifted_mw = found["ttc_mw"], found["base_mw"], found["incremental_mw"]
    lines = [
        f"{shifted_mw:,.1f} MW more can go from {way}, limited by {found['limited_by']}.",
        f"TTC is {ttc_mw:,.1f} MW, with the {base_mw:,.1f} MW under way. ATC is {found['atc_mw']:,.1f} MW, "
        f"after {taken}.",
    ]
    if not found["has_ties"]:
        lines.append("No tie joins the two, so TTC counts what the transfer adds to the source's export.")
    elif abs(ttc_mw - base_mw - shifted_mw) >= 0.05:
        lines.append("TTC is measured on the ties between the two, where losses and parallel paths count.")
    return lines
