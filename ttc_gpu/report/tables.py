"""Result tables: an evaluation, and the checks that each row has had since."""

from itertools import chain, count
from pathlib import Path

import numpy as np
import pandas as pd

from ttc_gpu.errors import InputError
from ttc_gpu.front.andes_check import UNFINISHED, Verification
from ttc_gpu.report.csv_writer import csv_bytes as csv_bytes
from ttc_gpu.security.columns import RESULT_COLUMNS, evaluation_table
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.long_run import keeps_synchronism
from ttc_gpu.security.outcomes import (
    FAILED,
    PASSED,
    UNCHECKED,
)
from ttc_gpu.study.points import Dispatches
from ttc_gpu.study.study import Study
from ttc_gpu.text import column_key

POWER_FLOWS = "power_flows"  # under `checks`, of a study that runs no swing


def checked_table(study: Study, points: Evaluation, checks: str) -> pd.DataFrame:
    if study.model.steady and checks != UNCHECKED:
        checks = POWER_FLOWS
    return evaluation_table(study, points).assign(checks=checks)


def add_check(table: pd.DataFrame, rows: np.ndarray, name: str) -> None:
    table.loc[rows, "checks"] += f"+{name}"


def _has_swings(table: pd.DataFrame) -> bool:
    return "slip_s" in table


def add_recheck(table: pd.DataFrame, rows: np.ndarray) -> None:
    if _has_swings(table):
        add_check(table, rows, "float64")


def add_long_run(table: pd.DataFrame, long_run: Evaluation) -> None:
    if not _has_swings(table):
        return
    later = np.isfinite(long_run.slip_s) & table["slip_s"].isna().to_numpy()
    table["slips_later"] = later
    table["slips_later_s"] = np.where(later, long_run.slip_s, np.nan)
    table["holds"] = keeps_synchronism(long_run)
    add_check(table, np.ones(len(table), dtype=bool), "long_run")


def withdraw(table: pd.DataFrame, reasons: np.ndarray) -> None:
    """Each row that has passed so far, and has a reason here, becomes unchecked."""
    rows = table["secure"].to_numpy() & (reasons != "")
    table.loc[rows, "outcome"], table.loc[rows, "unchecked_reason"] = UNCHECKED, reasons[rows]
    table["secure"] = table["outcome"] == PASSED


def add_andes(table: pd.DataFrame, andes: Verification, check: str) -> None:
    """ANDES can withdraw a secure verdict, but never grant one."""
    withdraw(table, andes.doubt)
    refuted = andes.verdict == "insecure"
    table.loc[refuted, ["secure", "outcome", "unchecked_reason"]] = [False, FAILED, ""]
    table["andes_verdict"] = andes.verdict
    if _has_swings(table):
        table["andes_angle_spread_deg"] = andes.angle_spread_deg
        table["andes_dip_s"] = andes.dip_s
    table["andes_flow_error_mw"] = andes.flow_error_mw
    table["andes_binding"] = andes.binding
    table["andes_contingency"] = andes.contingency
    add_check(table, np.isin(andes.verdict, ("secure", "insecure")), check)


def own_columns(study: Study, dispatches: Dispatches, notices: list[str]) -> pd.DataFrame:
    """The user's columns. One with the name of a result is dropped, lest it pass for this run's."""
    ours = set(map(column_key, (*RESULT_COLUMNS, *study.flow_columns, *study.control_names)))
    replaced = [name for name, _ in dispatches.own if column_key(name) in ours]
    if replaced and "binding_check" not in replaced:  # else the table is one of our own
        notices.append(f"Your columns with the name of a result are not kept: {', '.join(replaced)}")
    kept, taken = {}, set(ours)
    for name, cells in dispatches.own:
        if column_key(name) not in ours and (name or any(cells)):
            name = name or "unnamed"
            names = chain([name], (f"{name}_{number}" for number in count(2)))
            free = next(each for each in names if column_key(each) not in taken)
            kept[free] = cells
            taken.add(column_key(free))
    return pd.DataFrame(kept, dtype=object)


def read_result(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path).rename(columns=lambda name: name.removeprefix("'"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
    return _with_outcomes(table) if "outcome" not in table and "andes_verdict" in table else table


def _with_outcomes(table: pd.DataFrame) -> pd.DataFrame:
    """A front from before there were three outcomes, when a row that ANDES gave up on stayed secure."""
    secure = table["secure"].astype(bool)
    unchecked = secure & (table["andes_verdict"] == "unchecked")
    return table.assign(
        secure=secure & ~unchecked,
        outcome=np.select([unchecked, secure], [UNCHECKED, PASSED], FAILED),
        unchecked_reason=np.where(unchecked, UNFINISHED, ""),
        holds=~table["slips_later"].astype(bool),
    )
