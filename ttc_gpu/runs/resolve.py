"""The study that a config describes."""

from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from ttc_gpu.config import RunConfig
from ttc_gpu.config.paths import DATA, find_case
from ttc_gpu.criteria.steady_only import unchecked_notices
from ttc_gpu.dynamics.case import read_case, read_network
from ttc_gpu.dynamics.devices import Headroom
from ttc_gpu.engine.settings import check_steps
from ttc_gpu.errors import InputError
from ttc_gpu.front.andes_check import detailed_models
from ttc_gpu.front.settings import check_certify
from ttc_gpu.grid import Grid
from ttc_gpu.inspection.stored_solution import AT_LIMITS, solved_at_limits
from ttc_gpu.runs.existing import as_given, with_existing
from ttc_gpu.runs.memory import require_memory
from ttc_gpu.runs.steady_settings import for_power_flows, unread_notices
from ttc_gpu.security.columns import RESULT_COLUMNS
from ttc_gpu.study.build import build_study
from ttc_gpu.study.study import Study
from ttc_gpu.text import column_key


def with_case(config: RunConfig) -> RunConfig:
    """With the files that `case=` and `dynamics=` name as the system's own."""
    system = config.system
    if config.case is not None:
        case = find_case(config.case, [Path.cwd()], "case")
        system = replace(system, name=case.stem, case=str(case))
    if config.dynamics is not None:
        system = replace(system, dynamics=str(find_case(config.dynamics, [Path.cwd()], "dynamics")))
    return replace(config, system=system)


def grid_of(config: RunConfig) -> Grid:
    system, own = config.system, Path(config.system.case).with_suffix(".dyr")
    if config.model == "steady":
        return read_network(system.case, system.frequency_hz, system.slack_bus)
    grid = read_case(system.case, system.dynamics, system.frequency_hz, config.model_files, system.slack_bus)
    if config.verify.model == "detailed" and not system.dynamics and own.parent == DATA and own.is_file():
        # A built-in grid's detailed models lie beside its classical ones.
        whole = read_case(system.case, own, system.frequency_hz, config.model_files, system.slack_bus)
        grid = whole if config.model == "detailed" else replace(grid, detailed=whole.detailed)
    return grid


def as_solved(config: RunConfig, grid: Grid) -> tuple[RunConfig, list[str]]:
    """With mvar=auto settled: plants switch at their Mvar limits if they did in the case's own tool."""
    system = config.system
    if system.limits.mvar != "auto":
        return config, []
    switches = solved_at_limits(grid, system.limits)
    system = replace(system, limits=replace(system.limits, mvar="switch" if switches else "constraint"))
    notice = "The case was solved with generators at their Mvar limits, so those are on"
    return replace(config, system=system), [notice] if switches else []


def study_of(config: RunConfig, *, searched: bool = True, for_curves: bool = False) -> Study:
    """`build_study` says what the two flags mean."""
    build = partial(strict_study, searched=searched, for_curves=for_curves)
    return with_existing(config, build(config), build)


def _headroom(config: RunConfig) -> Headroom | None:
    """Only a limit that the case's own files start beyond is an existing violation."""
    system = config.system
    if config.existing_violations != "allow" or config.model != "detailed":
        return None
    if as_given(system) == system:
        return lambda _: system.existing.tolerance

    @cache
    def own() -> set[str]:
        devices = strict_study(
            replace(config, system=as_given(system)), searched=False, for_curves=True
        ).model.devices
        return {name for name, _, _ in devices.allowed} if devices else set()

    return lambda name: system.existing.tolerance * (name in own())


def strict_study(config: RunConfig, *, searched: bool = True, for_curves: bool = False) -> Study:
    """With no existing violation allowed."""
    check_certify(config.certify)
    unread = []
    if config.model == "steady":
        config, unread = for_power_flows(config), unread_notices(config)
    grid, limits = grid_of(config), config.system.limits
    config, switched = as_solved(config, grid)
    study = build_study(
        grid,
        config.system,
        config.fault,
        config.criteria,
        config,
        searched=searched,
        for_curves=for_curves,
        headroom=_headroom(config),
    )
    study = replace(study, notices=(*study.notices, *switched))
    if study.model.steady:
        study = replace(study, notices=(*unchecked_notices(study), *unread, *study.notices))
    if config.verify.model == "detailed" and not study.model.detailed:
        detailed_models(study)  # refused now, and not after the search
    if (
        limits.mvar == "constraint"
        and Path(config.system.case).parent != DATA
        and solved_at_limits(grid, limits)
    ):
        study = replace(
            study, notices=(*study.notices, f"The base case differs from the file's: {AT_LIMITS}")
        )
    require_memory(config, study)
    window_s, certify = config.criteria.window_s, config.certify
    check_steps("certify.step_s", certify.window_factor * window_s, certify.step_s)
    check_steps("certify.andes_step_s", window_s, certify.andes_step_s)
    taken = set(RESULT_COLUMNS)
    for name in (*study.flow_columns, *study.control_names):
        if column_key(name) in taken:
            raise InputError(f"system: two columns would be named {name}; rename the control or corridor")
        taken.add(column_key(name))
    return study
