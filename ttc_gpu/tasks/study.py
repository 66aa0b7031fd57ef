"""The study that a config describes."""

from ttc_gpu.config import RunConfig
from ttc_gpu.errors import InputError
from ttc_gpu.grid.read import read_grid
from ttc_gpu.report.columns import RESULT_COLUMNS, column_key
from ttc_gpu.study.build import build_study
from ttc_gpu.study.certify import check_certify
from ttc_gpu.study.study import Study


def study_of(config: RunConfig) -> Study:
    check_certify(config.certify)
    study = build_study(read_grid(config.system.case), config.system, config.fault, config.criteria)
    taken = set(RESULT_COLUMNS)
    for name in (*study.flow_columns, *study.control_names):
        if column_key(name) in taken:
            raise InputError(f"system: two columns would be named {name}; rename the control or corridor")
        taken.add(column_key(name))
    return study
