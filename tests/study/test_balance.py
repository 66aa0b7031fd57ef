from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError
from ttc_gpu.config import load_config
from ttc_gpu.criteria.checks import checks_of
from ttc_gpu.criteria.start_range import StartRange
from ttc_gpu.engine import Status
from ttc_gpu.security.binding import NO_ROOM, unit_outputs
from ttc_gpu.security.columns import binding_names

CPU = BackendSpec("cpu")
QUICK = ("verify=none", "evaluations=1500", "optimizer.population=30", "certify.points=12", "report=false")
SHARED = ("system.balance=shared", "~system.controls.p30", "~system.controls.p38")


def test_the_free_units_share_by_their_room_and_pypower_agrees():
    from pypower.api import case39, ppoption, runpf

    study = ttc_gpu.load_study(*SHARED)
    x = study.case_dispatch - 150 * np.isin(study.control_names, ["p32", "p35", "p36"])
    with Evaluator(study, CPU) as evaluator:
        prefault = evaluator.before_fault(x)
    grid, outputs, p = study.grid, study.balance.outputs, unit_outputs(study, prefault)[0]
    free = np.isin(np.array(grid.buses.ids)[grid.generators.bus], ["30", "38", "39"])
    used = (p - outputs.p)[free] / (outputs.high - outputs.p)[free]
    assert used[0] > 0.1 and used == pytest.approx(used[0], abs=1e-4)
    assert p[~free] == pytest.approx(study.cases(x[None]).gen_p[0, ~free])

    # With another unit as its slack, PYPOWER must find the same MW for that one.
    case, order = case39(), np.argsort(grid.generators.bus)
    case["bus"][:, 2:6] = (
        100 * np.c_[grid.buses.load_p, grid.buses.load_q, grid.buses.shunt.real, grid.buses.shunt.imag]
    )
    case["gen"][:, [1, 5]] = np.c_[100 * p, grid.generators.v_set][order]
    lines = grid.branches
    case["branch"] = np.tile(case["branch"][:1], (len(lines), 1))
    case["branch"][:, [0, 1, 2, 3, 4, 8]] = np.c_[
        lines.from_bus + 1, lines.to_bus + 1, lines.r, lines.x, lines.b, lines.tap
    ]
    assert runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["gen"][:, 1] == pytest.approx(
        100 * p[order], abs=1e-3
    )


def test_a_given_dispatch_is_never_moved_but_a_search_balances_its_own():
    study = ttc_gpu.load_study("system=kundur")
    with Evaluator(study, CPU) as evaluator:
        given = evaluator.evaluate(study.upper)
        assert (given.x == study.upper).all() and binding_names(study, given)[0][0] == "units' room"
        x = evaluator.sample(50)
        prefault = evaluator.before_fault(x)
        assert evaluator.balanced(x) == pytest.approx(x, abs=0.05)
    slack_mw = 100 * unit_outputs(study, prefault)[prefault.intact.converged, 0]
    assert slack_mw.min() >= 370 and 899.8 < slack_mw.max() <= 900 and (x != study.sample(50)).any()


def test_ranges_are_cut_to_the_governors_once():
    study = ttc_gpu.load_study("model=detailed")
    assert study.upper[:3] == pytest.approx([1000, 700, 800]) and study.lower[0] == 125
    assert sum("Control p31 is cut to 339.0 to 700.0 MW" in notice for notice in study.notices) == 1
    as_given = ttc_gpu.load_study("model=detailed", "system.limits.unit_mw=case")
    x = np.tile(study.case_dispatch, (2, 1))
    x[:, 1] = 700, 700.01
    with Evaluator(as_given, CPU) as uncut, Evaluator(study, CPU) as cut:
        assert uncut.evaluate(x).status.tolist() == [Status.COMPLETED, Status.EXCITER_RANGE]
        assert "start range" not in binding_names(study, cut.evaluate(x[0]))[0]
    with pytest.raises(InputError, match=r"system.controls.p31: its models allow 0.0 to 700.0 MW"):
        ttc_gpu.load_study("model=detailed", "system.controls.p31.min=710")


def test_a_front_that_only_the_units_limit_says_so(tmp_path):
    narrow = [
        f"system.controls.p{n}.{end}={mw}" for n in (2, 3, 4) for end, mw in (("min", 690), ("max", 705))
    ]
    table = ttc_gpu.optimize("system=kundur", "fault.duration_s=0.02", *narrow, *QUICK, out=tmp_path).table
    assert set(table["binding"]) == {NO_ROOM}
    assert pd.read_csv(tmp_path / "units.csv")["3_mw"].to_numpy() == pytest.approx(table["p3"], abs=1e-3)


def test_every_check_at_its_limit_is_listed():
    study = ttc_gpu.load_study()
    with Evaluator(study, CPU) as evaluator:
        prefault = evaluator.before_fault(study.case_dispatch)
        at = [*map(str, evaluator.checks.columns)].index("thermal on 2-3 before the fault")
    current = 12 * (1 - prefault.margins[0, at])
    spread = ttc_gpu.evaluate(study.case_dispatch[None]).table["angle_spread_deg"][0]
    tight = f"criteria.angle_deg={spread * 1.005}", f"+system.limits.ratings_pu={{2-3:{current * 1.002}}}"
    words = *tight, "+system.limits.emergency_pu={2-3:12}", "verify=none"
    row = ttc_gpu.verify(study.case_dispatch[None], *words).table.iloc[0]
    assert row["binding"] == "thermal on 2-3 before the fault" and row["also_binding"].startswith(
        "rotor angle of"
    )


def test_where_no_point_holds_the_search_goes_on_unless_the_paper_is_named():
    words = ("criteria.window_s=0.6", "certify.window_factor=5", "fault.duration_s=0.2", *QUICK)
    assert not ttc_gpu.optimize(*words).table["holds"].any()
    result = ttc_gpu.optimize(*words, "criteria=operational", "criteria.angle_deg=360")
    assert (
        result.ok
        and result.table["holds"].all()
        and "search is repeated" in " ".join(result.summary["notices"])
    )


def test_a_study_may_choose_its_criteria_and_the_command_line_wins(tmp_path):
    file = tmp_path / "mine.yaml"

    def config(text, *words):
        file.write_text(f"case: ieee39.json\nexisting_violations: allow\n{text}")
        return load_config([f"system={file}", *words])

    planning = config("criteria: planning", "criteria.angle_deg=170")
    assert (planning.criteria.damping.ratio, planning.criteria.angle_deg) == (0.03, 170)
    assert planning.existing_violations == "allow" and planning.certify.find_holding
    own = config(
        "criteria: {use: planning, damping: {ratio: 0.02}, outage: {v_pu: [0.92, 1.08], change: null}}"
    ).criteria
    assert (own.damping.ratio, own.outage.v_pu, own.outage.change, own.window_s) == (
        0.02,
        [0.92, 1.08],
        None,
        20.1,
    )
    assert config("criteria: planning", "criteria={window_s:25}").criteria == replace(
        planning.criteria, window_s=25, angle_deg=360
    )
    paper = config("criteria: planning", "criteria=paper", "existing_violations=fail")
    assert paper.criteria.damping.ratio is None and paper.existing_violations == "fail"
    assert paper.certify.find_holding is False and config("").certify.find_holding
    for text in ("criteria: planing", "criteria: {dampin: 1}", "criteria: [planning]"):
        with pytest.raises(InputError, match=r"system.criteria"):
            config(text)


def test_a_limit_on_mvar_is_named_as_one():
    study = ttc_gpu.load_study("system=ieee39_wind", "model=detailed")
    names = {column.check: column.where for column in checks_of(study).of(StartRange).device_limits}
    assert " QM" in names["inverter Mvar"] and "SEXS" in names["exciter limit"] and "start range" in names
