"""A ranking of remedies, in words and as a chart."""

from collections.abc import Mapping
from functools import partial
from textwrap import shorten
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ttc_gpu.report.findings import andes_words
from ttc_gpu.report.style import COLOURS, RED
from ttc_gpu.study.study import Study

MOST_BARS, LABEL_WIDTH = 25, 70
NOTABLE_MW = 0.05
LOCAL = (
    "Some checks jump here, so every limit is a local optimum. Each is secure, but a longer search might "
    "raise any of them, the one with no remedy too, so a small gain or loss may be the search's own."
)


def limit_name(found: Mapping[str, Any]) -> str:
    if found["source"] is None:
        return "best simultaneous transfer"
    return f"FCITC from {found['source']} to {found['sink']}"


def bottleneck_words(study: Study, found: Mapping[str, Any], ranking: pd.DataFrame) -> list[str]:
    if found["limit_mw"] is None:
        return [f"ANDES did not confirm the {limit_name(found)}, so NO gain is given."]
    lines = [f"The {limit_name(found)} is {found['limit_mw']:,.1f} MW{found['quoted_with']}."]
    lines.append(f"It is limited by: {found['limited_by']}.")
    helpful = ranking[ranking["gain_mw"] >= NOTABLE_MW]
    if len(helpful):
        best = helpful.iloc[0]
        lines.append(
            f"The best remedy of {len(ranking)} tried is {best['remedy']}: {best['gain_mw']:,.1f} MW "
            f"more, for {best['limit_mw']:,.1f} MW. What binds next: {best['binds_next']}."
        )
    elif len(ranking):
        lines.append(f"No remedy of the {len(ranking)} tried raises it.")
    else:
        lines.append("No remedy suggests itself for that; remedies=FILE.csv tries your own.")
    if helpful["mw_per_cost"].notna().sum() > 1:
        best = helpful.loc[helpful["mw_per_cost"].idxmax()]
        lines.append(
            f"The most MW for the cost: {best['remedy']}, {best['gain_mw']:,.1f} MW for {best['cost']:,g}."
        )
    if failed := ranking.loc[~ranking["secure"].astype(bool), "remedy"].tolist():
        lines.append(f"No secure limit was confirmed with: {'; '.join(failed)}.")
    slipping = (
        ranking.loc[ranking["slips_later_s"].notna(), "remedy"].tolist() if "slips_later_s" in ranking else []
    )
    if slipping := ["no remedy"] * bool(pd.notna(found["slips_later_s"])) + slipping:
        lines.append(
            f"These limits hold for the {study.criteria.window_s:g} s window but lose synchronism later, so "
            f"do not operate at them (criteria=operational looks further): {'; '.join(slipping)}."
        )
    return [*lines, *[LOCAL] * (found["smooth"] is False), checked_words(study, found)]


def checked_words(study: Study, found: Mapping[str, Any]) -> str:
    ours = "the recheck in float64"
    if study.model.steady:
        ours = "AC power flows; transient stability is NOT checked"
    which = "Each limit was found again with its remedy, and" if found["remedies"] else "The limit was"
    return f"{which} confirmed by {ours}. {andes_words(found['andes'])}"


def bars(ranking: pd.DataFrame) -> pd.DataFrame:
    """From the bottom of a chart to its top."""
    return ranking.dropna(subset="gain_mw").head(MOST_BARS).iloc[::-1]


def bar_label(row: Mapping[Any, Any]) -> str:
    parts = [f"{row['gain_mw']:+z,.1f} MW"]
    if pd.notna(row["cost"]):
        parts.append(f"cost {row['cost']:,g}")
    if pd.notna(row.get("slips_later_s")):
        parts.append("slips later")
    return ", ".join(parts)


def gains_figure(heading: str, found: Mapping[str, Any], ranking: pd.DataFrame) -> Figure:
    shown = bars(ranking)
    figure = Figure(figsize=(9, 1.3 + 0.42 * len(shown)))
    axes = figure.add_subplot(xlabel=f"MW added to the {limit_name(found)}, {found['limit_mw']:,.1f} MW")
    colours = [COLOURS[0] if gain >= 0 else RED for gain in shown["gain_mw"]]
    drawn = axes.barh(range(len(shown)), shown["gain_mw"], 0.6, color=colours)
    axes.bar_label(drawn, [*map(bar_label, shown.to_dict("records"))], padding=3, fontsize=8)
    cut = partial(shorten, width=LABEL_WIDTH, placeholder=" …")
    labels = [
        f"{cut(name)}\nthen: {cut(then)}"
        for name, then in zip(shown["remedy"], shown["binds_next"], strict=True)
    ]
    axes.set_yticks(range(len(shown)), labels, fontsize=8)
    axes.use_sticky_edges = not (shown["gain_mw"] < 0).any()
    axes.margins(x=0.35)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(axis="y", visible=False)
    figure.suptitle(heading)
    return figure
