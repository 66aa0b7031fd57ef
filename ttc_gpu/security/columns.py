"""An evaluation as the table that users read."""

from typing import TYPE_CHECKING

import numpy as np

from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.criteria.registry import FIGURES
from ttc_gpu.criteria.voltage_dip import VoltageDip
from ttc_gpu.security.evaluation import Evaluation
from ttc_gpu.security.outcomes import (
    NO_ANSWER,
    UNCHECKED,
    outcomes,
)
from ttc_gpu.study.study import Study

if TYPE_CHECKING:
    import pandas as pd

RESULT_COLUMNS = (
    *("angle_spread_deg", "tsi", "slip_s", "dip_s", "dip_critical", "eta"),
    *("secure", "outcome", "unchecked_reason", "contingency", "binding", "binding_check", "margin", "checks"),
    *("pulled_back_mw", "slips_later", "slips_later_s", "holds", "cct_s", "cct_angle_s"),
    *("andes_verdict", "andes_angle_spread_deg", "andes_dip_s", "andes_flow_error_mw", "andes_binding"),
    *("andes_contingency", "also_binding"),
    *FIGURES,
    *(f"andes_{name}" for name in FIGURES),
)


def binding_names(study: Study, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the binding check, and the same with its bus, machines or branch."""
    return checks_of(study).names(evaluation.binding, evaluation.machines)


def evaluation_table(study: Study, evaluation: Evaluation) -> "pd.DataFrame":
    import pandas as pd

    controls = {
        name: column.astype(np.int64) if whole else column
        for name, column, whole in zip(study.control_names, evaluation.x.T, study.integers, strict=True)
    }
    check, binding = binding_names(study, evaluation)
    dip_s, checks, outcome = evaluation.dip_s, checks_of(study), outcomes(evaluation)
    figures = evaluation.figures
    of_the_swing = {
        "angle_spread_deg": evaluation.angle_spread_deg,
        "tsi": evaluation.tsi,
        "slip_s": evaluation.slip_s,
        "dip_s": dip_s,
        "dip_critical": checks.of(VoltageDip).is_critical(dip_s),
        "eta": evaluation.eta,
    }
    return pd.DataFrame(
        {
            **controls,
            **dict(zip(study.flow_columns, evaluation.flows_mw.T, strict=True)),
            **({} if study.model.steady else of_the_swing),
            **(dict(zip(checks.figure_names, figures.T, strict=True)) if figures is not None else {}),
            "secure": evaluation.secure,
            "outcome": outcome,
            "unchecked_reason": np.where(outcome == UNCHECKED, NO_ANSWER, "").astype(object),
            "contingency": np.array(study.fault_names, dtype=object)[evaluation.fault],
            "binding": binding,
            "binding_check": check,
            "margin": evaluation.margin,
        }
    )
