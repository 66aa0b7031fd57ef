"""One dispatch's power flows before and after an outage, as tables and a figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ttc_gpu.engine import PowerFlow
from ttc_gpu.grid.spares import with_spares
from ttc_gpu.report.style import COLOURS, GREY, RED
from ttc_gpu.study.flows import Meters
from ttc_gpu.study.outage_meters import carrying
from ttc_gpu.study.study import Study

SHOWN = 15  # buses, and branches


def buses_table(study: Study, flow: PowerFlow, fault: int) -> pd.DataFrame:
    """Of the first row. A figure is empty where the bus is cut off, or the outage has no power flow."""
    buses = study.grid.buses
    is_live = flow.outage.converged[0] & ~np.isin(np.arange(len(buses)), study.model.faults[fault].dead_buses)
    return pd.DataFrame(
        {
            "bus": buses.ids,
            "name": buses.names,
            "area": buses.areas,
            "v_pu_before": flow.intact.vm[0],
            "v_pu_after": np.where(is_live, flow.outage.vm[0], np.nan),
            "angle_deg_before": np.degrees(flow.intact.va[0]),
            "angle_deg_after": np.where(is_live, np.degrees(flow.outage.va[0]), np.nan),
        }
    )


def branches_table(study: Study, flow: PowerFlow, fault: int) -> pd.DataFrame:
    """MW and Mvar into the first bus's end. A loading is the larger end's current over its rating."""
    limits, own, grid = study.limits, len(study.grid.branches), with_spares(study.grid)
    branches = np.r_[:own, study.model.faults[fault].close].astype(np.int64)
    count, is_wanted = len(branches), np.arange(len(study.model.faults)) == fault
    meters = Meters(grid, np.tile(branches, 2), np.repeat([False, True], count))
    table = pd.DataFrame({"branch": [grid.branch_name(branch) for branch in branches.tolist()]})
    for when, solution, ratings, carries in (
        ("before", flow.intact, limits.current, branches < own),
        (
            "after",
            flow.outage,
            limits.emergency,
            carrying(study.model, branches, is_wanted)[np.array([fault])][0],
        ),
    ):
        rating, known = np.full(count, np.nan), np.where(carries & solution.converged[0], 1.0, np.nan)
        rating[limits.monitored] = ratings
        with np.errstate(all="ignore"):  # a power flow that diverged holds anything
            power = known * grid.base_mva * meters.power(solution)[0, :count]
            current = known * np.abs(meters.current(solution)).reshape(2, count).max(axis=0)
        table[f"p_mw_{when}"], table[f"q_mvar_{when}"] = power.real, power.imag
        table[f"loading_{when}"] = current / rating
    return table


def most_loaded(branches: pd.DataFrame, count: int) -> pd.DataFrame:
    worst = branches[["loading_before", "loading_after"]].max(axis=1).dropna()
    return branches.loc[worst.nlargest(count).index]


def power_flows_figure(heading: str, buses: pd.DataFrame, branches: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8.4, 5.6))
    loading, voltage = figure.subplots(1, 2)
    loaded = most_loaded(branches, SHOWN)
    lowest = buses.loc[buses[["v_pu_before", "v_pu_after"]].min(axis=1).nsmallest(SHOWN).index]
    for axes, names, values in (
        (loading, loaded["branch"], 100 * loaded[["loading_before", "loading_after"]].to_numpy()),
        (voltage, "bus " + lowest["bus"], lowest[["v_pu_before", "v_pu_after"]].to_numpy()),
    ):
        rows = -np.arange(len(names))
        axes.hlines(rows, *values.T, color=GREY, linewidth=1)
        axes.plot(values[:, 0], rows, "o", color=COLOURS[0], mfc="white", label="before the outage")
        axes.plot(values[:, 1], rows, "o", color=COLOURS[1], ms=4, label="after it")
        axes.set_yticks(rows, names)
        axes.locator_params(axis="x", nbins=5)
    if len(loaded):
        loading.axvline(100, color=RED, linewidth=0.8)
        loading.set(xlabel="Current (% of its rating)", title="The most loaded branches")
    else:
        loading.set(xticks=[], title="No monitored branch has a rating")
    voltage.set(xlabel="Voltage (pu)", title="The lowest voltages")
    figure.legend(*voltage.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(heading, wrap=True)
    return figure
