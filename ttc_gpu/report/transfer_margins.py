"""A transfer's margins as a table and a figure, and its limit in words."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttc_gpu.criteria.base import When
from ttc_gpu.grid.draft import listed
from ttc_gpu.limits.scan import Scan
from ttc_gpu.report.existing import ADVICE
from ttc_gpu.report.style import COLOURS, RED
from ttc_gpu.study.existing import INTACT

SHOWN_MARGINS = (-0.5, 1.05)
NO_ROOM = {"the source's room": "source", "the sink's room": "sink"}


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


def limits_table(by_kind: pd.DataFrame, elements: pd.DataFrame) -> pd.DataFrame:
    """Of transfer.csv and elements.csv: each element or check once, where it first fails."""
    named = elements.assign(
        binding=[" ".join(each).strip() for each in elements[["check", "element"]].to_numpy()]
    )
    factors = {
        (row["binding"], row["contingency"]): row["distribution_factor"] for row in named.to_dict("records")
    }
    keys = ["limit_mw", "check", "binding", "contingency"]
    table = pd.DataFrame(
        [*by_kind.dropna(subset="limit_mw")[keys].to_numpy(), *named[keys].to_numpy()], columns=keys
    )
    table = table.sort_values("limit_mw", kind="stable").drop_duplicates("binding")
    pairs = zip(table["binding"], table["contingency"], strict=True)
    return table.assign(distribution_factor=[factors.get(pair, np.nan) for pair in pairs])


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


def cause_words(row: pd.Series | dict[str, Any]) -> str:
    return str(row["binding"]) + f" ({row['contingency']})" * (row["contingency"] != INTACT)


def _limit_words(found: dict[str, Any]) -> str:
    if side := NO_ROOM.get(found["limited_by"]):
        return f"where the {side} has no more room; no limit of the network is reached"
    return f"limited by {found['limited_by']}"


def transfer_words(found: dict[str, Any]) -> list[str]:
    way = f"{found['source']} to {found['sink']}"
    if found["ttc_mw"] is None:
        lines = [f"No transfer from {way} is secure{found['quoted_with']}: {found['limited_by']}."]
        if allowed := found.get("if_allowed"):
            mw = allowed["incremental_mw"]
            gives = "no transfer either" if mw is None else f"{mw:,.1f} MW"
            cause = allowed["limited_by"] if mw is None else _limit_words(allowed)
            lines += [ADVICE, f"It would give {gives}{allowed['quoted_with']}: {cause}."]
        return lines
    taken = "TRM {trm_mw:,.1f}, CBM {cbm_mw:,.1f} and commitments {commitments_mw:,.1f}".format_map(found)
    ttc_mw, base_mw, shifted_mw = found["ttc_mw"], found["base_mw"], found["incremental_mw"]
    lines = [f"{shifted_mw:,.1f} MW more can go from {way}, {_limit_words(found)}."]
    first, *others = found["limiting"] or [None]
    factor = first["distribution_factor"] if first else np.nan
    if factor == factor or found["quoted_with"]:
        carries = f" The limiting element carries {factor:.1%} of the transfer." if factor == factor else ""
        lines.append(f"That is the FCITC{found['quoted_with']}.{carries}")
    if (past_mw := found.get("float64_passes_at_mw", np.nan)) == past_mw:
        lines.append(
            f"Only the scan's coarser steps fail there: float64 still passes at {past_mw:,.1f} MW, so the "
            "limit errs on the safe side."
        )
    if screen := found.get("screen"):
        lines.append(
            f"The list was screened: the further limits and the margins are of {len(screen['scanned']):,} "
            "contingencies, and one of the rest may fail sooner than those show."
        )
    if others:
        lines.append(f"As much at its limit: {listed([cause_words(each) for each in others], 5)}.")
    lines.append(
        f"TTC is {ttc_mw:,.1f} MW, with the {base_mw:,.1f} MW under way. ATC is {found['atc_mw']:,.1f} MW, "
        f"after {taken}."
    )
    if not found["has_ties"]:
        lines.append("No tie joins the two, so TTC counts what the transfer adds to the source's export.")
    elif abs(ttc_mw - base_mw - shifted_mw) >= 0.05:
        lines.append("TTC is measured on the ties between the two, where losses and parallel paths count.")
    return lines
