import numpy as np
import pytest

from ttc_gpu import Evaluator, InputError, load_study
from ttc_gpu.criteria.base import Swings
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.criteria.voltage_dip import VoltageDip
from ttc_gpu.engine import BackendSpec, Status, Swing
from ttc_gpu.security.columns import evaluation_table

STRESSED = [
    1029.548,
    339,
    325.04,
    707.46,
    530.961,
    772.335,
    567.676,
    642.621,
    825.244,
    1.19966,
    4,
]  # secure, with a long dip


def row(*overrides, x=STRESSED):
    study = load_study("system=ieee39", *overrides)
    with Evaluator(study, BackendSpec()) as evaluator:
        return evaluation_table(study, evaluator.evaluate(x)).iloc[0]


def test_a_long_dip_is_secure_but_critical():
    result = row()
    assert result.secure
    assert result.dip_critical
    assert result.tsi == pytest.approx(
        (360 - result.angle_spread_deg) / (360 + result.angle_spread_deg) * 100
    )


@pytest.mark.parametrize(
    ("override", "binding"),
    [
        ("system.limits.slack_mw=[0,100]", "slack MW at bus 39"),
        ("system.limits.v_pu=[0.9,1.055]", "bus voltage at bus 36"),
        ("system.limits.current_pu={15-16:5}", "thermal on 15-16 before the fault"),
        ("system.limits.current_pu={2-3:8}", "thermal on 2-3 after the outage"),
        ("criteria.angle_deg=120", "rotor angle of machine"),
        ("criteria.dip_s=0.5", "voltage dip at bus 15"),
        ("criteria.voltage=margin", "voltage margin at bus"),
        ("fault.duration_s=0.3", "rotor angle of machine"),
        ("system.excitation.e_max=1.1", "exciter range"),
        ("system.controls.p30.max=1000", "control range"),
    ],
)
def test_each_check_can_fail_and_is_named(override, binding):
    result = row(override)
    assert not result.secure
    assert result.binding.startswith(binding)


def test_the_papers_voltage_margin():
    study = load_study("system=ieee39")
    swing = Swing.blank(study.grid, 2, Status.COMPLETED)
    swing.v_min[:], swing.v_end[:], swing.dip_s[:] = 0.6, 0.95, [[0.4], [1.0]]
    figures = VoltageDip(study).measure(Swings(swing, np.zeros(2, dtype=int)))[1]
    np.testing.assert_allclose(figures["eta"], [(0.6 - 0.75 + 0.75 * 0.75 * 0.6) / 0.95, -1])


@pytest.mark.parametrize("status", list(Status))
def test_a_run_without_figures_never_passes(status):
    study = load_study("system=ieee39")
    checks, swing = Checks(study), Swing.blank(study.grid, 1, status)
    steady = np.ones((1, checks.steady_count))
    assert checks.judge(steady, Swings(swing, np.array([0]))).transient_margin[0] < 0


@pytest.mark.parametrize(
    ("x", "message"), [([*STRESSED[:-1], 2.5], "cap4"), ([np.nan, *STRESSED[1:]], "p30")]
)
def test_impossible_dispatches_are_refused(x, message):
    with pytest.raises(InputError, match=message):
        row(x=x)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("fault.bus=160", r"fault.bus: no bus 160 .*nearest: 16"),
        ("fault.trip=[15-17]", "fault.trip: no branch 15-17"),
        ("fault.duration_s=6", "must clear before"),
        ("system.controls.p30.min=2000", "system.controls.p30: the bounds are reversed"),
        ("system.controls.p30.bus=39", "slack"),
        ("system.controls.p30.bus=4", "no generator in service at bus 4"),
        ("criteria.dip_s=nan", "criteria.dip_s"),
    ],
)
def test_a_wrong_study_names_its_key(override, message):
    with pytest.raises(InputError, match=message):
        load_study("system=ieee39", override)
