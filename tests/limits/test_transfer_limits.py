"""A transfer's limit is never too high: its path, its TTC, the long run, and what may not raise it."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError
from ttc_gpu.config import load_config
from ttc_gpu.limits.scan import scan
from ttc_gpu.runs.resolve import with_case
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.security.long_run import LongRun

pytestmark = pytest.mark.usefixtures("elsewhere")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=6)
EASTWARD = (
    "case=andes:kundur/kundur.raw",
    "dynamics=andes:kundur/kundur_full.dyr",
    "source=area:1",
    "sink=area:2",
)
TOWER = (*EASTWARD, "fault.trip=['7-8:1','7-8:2']", "criteria.outage.v_pu=[0.9,1.1]")
IEEE39 = ("source=[35,36]", "sink=[30,37]")


def transfer_for(*words):
    return transfer_of(with_case(load_config(words)))


def scanned(*words, points=30):
    study, backend = transfer_for(*words).study, BackendSpec("cpu")
    with Evaluator(study, backend) as evaluator, LongRun(study, backend, 3) as long_run:
        return scan(evaluator, points, long_run)


@cache
def limit_mw(faults, *words):
    found = scanned(
        "source=[35,36,38]", "sink=[31,32]", "fault.duration_s=0.13", f"fault=[{','.join(faults)}]", *words
    )
    return np.nan_to_num(found.limit_mw, nan=-1)


lists = st.lists(
    st.sampled_from(["15-16", "2-3", "16-17", "21-22", "23-24", "3-18"]), min_size=2, max_size=3, unique=True
)
TIGHTER = [
    "criteria.angle_deg=120",
    "criteria.dip_s=0.3",
    "system.limits.v_pu=[0.985,1.1]",
    "criteria.outage.change=0.04",
    "+system.limits.emergency_pu={16-17:5}",
    "fault.duration_s=0.14",
]


@seeded
@given(lists)
def test_a_further_contingency_never_raises_a_transfer_and_their_order_has_no_say(faults):
    whole = limit_mw(tuple(faults))
    assert whole == limit_mw(tuple(faults[::-1])) == min(limit_mw((each,)) for each in faults)


@seeded
@given(st.sampled_from(["15-16", "16-17"]), st.sampled_from(TIGHTER))
def test_a_tighter_limit_never_raises_a_transfer(fault, tighter):
    assert limit_mw((fault,), tighter) <= limit_mw((fault,)) > 0


def test_a_coarse_scan_gives_the_same_limits_and_causes():
    coarse, fine = (scanned(*TOWER, points=points).table.dropna(subset="limit_mw") for points in (2, 100))
    assert coarse["binding"][0] == "outage voltage at bus 7 after the outage"
    columns = ["limit_mw", "binding"]
    assert coarse[columns].to_numpy().tolist() == fine[columns].to_numpy().tolist()
    assert fine["passes_again_mw"].isna().all()


def test_the_limit_holds_in_the_long_run_unless_the_window_alone_is_asked_for():
    words = (*IEEE39, "fault.duration_s=0.14")
    held, window = (
        ttc_gpu.run("transfer", *words, *more).summary for more in ((), ("certify.window_factor=1",))
    )
    assert held["incremental_mw"] == pytest.approx(291, abs=0.5) and "in the long run" in held["limited_by"]
    assert window["incremental_mw"] == pytest.approx(296.5, abs=0.5)
    study = transfer_for(*words).study.with_window(60)
    with Evaluator(study, BackendSpec("cpu")) as minute:
        slips = np.isfinite(minute.evaluate([[held["incremental_mw"]], [window["incremental_mw"]]]).slip_s)
    assert slips.tolist() == [False, True]


def test_a_case_that_fails_only_in_the_long_run_has_no_transfer():
    result = ttc_gpu.run("transfer", *IEEE39, "fault.duration_s=0.3", "criteria.window_s=0.45")
    assert (
        not result.ok
        and result.summary["ttc_mw"] is None
        and "in the long run" in result.summary["limited_by"]
    )


@pytest.mark.parametrize("slack", [1, 3])
def test_ttc_is_the_flow_that_was_tested(slack):
    Path("a.mon").write_text("MONITOR INTERFACE TIE RATING 400 MW\n7 8 1\n7 8 2\n7 8 3\nEND\nEND")
    words = "fault.bus=7", "fault.duration_s=0.02", "system.mon=a.mon", f"system.slack_bus={slack}"
    found = ttc_gpu.run("transfer", *EASTWARD, *words, "transfer.points=10").summary
    assert 399.8 < found["ttc_mw"] <= 400 and found["ttc_mw"] == pytest.approx(found["flows_mw"]["TIE"])
    assert found["atc_mw"] == pytest.approx(found["ttc_mw"] - found["base_mw"])


def path(*words, control):
    """The MW of each unit, and the load, at the path's end."""
    transfer = transfer_for(*EASTWARD[:2], "fault.bus=7", f"+system.controls.c={control}", *words)
    cases = transfer.study.cases(np.vstack([[0], transfer.study.upper]))
    return (100 * cases.gen_p[1]).round(6).tolist()[1:], 100 * np.diff(cases.load_p.sum(axis=1))[0], transfer


def test_a_transfer_keeps_a_control_of_several_units_within_its_range():
    east = "{kind:generator_mw,buses:[3,4],min:1200,max:1450}"
    assert path("source=area:2", "sink=2", control=east)[0] == [650, 725, 725]
    assert path("source=[4,3]", "sink=2", "transfer.order=merit", control=east)[0] == [650, 700, 750]
    assert path("source=3", "sink=2", control=east)[0] == [650, 750, 700]
    assert path("source=2", "sink=area:2", control=east.replace("1200", "1300"))[0] == [800, 650, 650]
    assert path("source=3", "sink=4", control=east)[0] == [700, 900, 500]  # its total stays
    units, _, transfer = path("source=3", "sink=[2,4]", control=east)
    assert units == [650, 800, 650] and transfer.path_ends_at == "the range of control c"
    with pytest.raises(InputError, match="no generator in area:2 has room to rise"):
        path("source=area:2", "sink=2", control=east.replace("1450", "1400"))


def test_a_transfer_keeps_a_load_within_its_controls_range_and_says_if_it_starts_outside():
    _, added_mw, transfer = path("source=2", "sink=8", control="{kind:load_scale,bus:8,min:1.01,max:1.02}")
    assert added_mw == pytest.approx(0.02 * 1575)
    assert "outside the range of control c" in " ".join(transfer.study.notices)


def test_a_stated_transfer_under_way_cannot_lift_ttc_above_the_flow_tested():
    words = (
        "fault.bus=7",
        "fault.duration_s=0.02",
        "transfer.max_mw=50",
        "transfer.points=2",
        "transfer.base_mw=300",
    )
    found = ttc_gpu.run("transfer", *EASTWARD, *words).summary
    assert found["ttc_mw"] == pytest.approx(found["flows_mw"]["out_of_source"]) and found["ttc_mw"] < 300
    assert any("the ties carry 222.4 MW" in notice for notice in found["notices"])
