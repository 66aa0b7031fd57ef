import numpy as np
import pytest

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, InputError, load_study, search
from ttc_gpu.security.clearing import critical_clearing_s

SMALL = ["evaluations=2000", "polish=2000", "verify=none", "certify.points=12", "samples=1000"]
TWO = "fault=[{bus:16,trip:[15-16]},{bus:2,trip:[2-3],duration_s:0.15}]"
FLOWS = ["c1_mw", "c2_mw"]


def test_n_minus_1_lists_what_it_sets_aside():
    whole = load_study("fault=n1")
    # Eight units are lost by their step-up transformers' trips, and 39 is an equivalent.
    assert list(whole.fault_names[2 * 46 :]) == ["bus 31, lose 31"]
    assert whole.notices[0].endswith("generator 39")
    assert "16-19: 680.0 MW and 1,140.0 MW of" in whole.notices[1]
    study = load_study("fault=n1", "fault.islands=lose_generators")
    _, *set_aside, lost = study.notices
    assert len(study.model.faults) == 2 * (46 - 3) + 1 and len(set_aside) == 3
    assert "trip 20-34: 0.0 MW and 508.0 MW of generation" in lost
    assert sum(bool(fault.trip_generators) for fault in study.model.faults) == 2 * 8 + 1
    assert len(load_study("fault=n1", "fault.islands=set_aside").notices) == 1 + 11
    assert any("16-19 islands bus 19, 20, 33, 34" in notice for notice in study.notices)
    inside = load_study("fault=n1_corridors", "fault.at=[0.3]", "fault.trips=false").model.faults
    assert [(fault.fraction, fault.trip) for fault in inside] == [(0.3, ())] * 4


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("fault=[16-19] fault.islands=set_aside", "every outage islands"),
        ("fault=[{bos:16}]", "entry 1: unknown key bos .nearest: bus"),
        ("fault=[16-17,{bus:99}]", "entry 2: .*no bus 99"),
        ("fault.n1=some", "none, corridors or all"),
        ("+system.plants.w={kind:wave,bus:3,mw:1}", "wind or solar"),
    ],
)
def test_a_bad_list_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        load_study(*override.split())


def test_secure_means_secure_for_all_whichever_goes_first():
    names = ["16-15", "2-3", "26-29", "21-22", "6-11"]
    study = load_study(f"fault=[{','.join(names)}]")
    x = study.sample(150)
    alone = [
        Evaluator(load_study(f"fault=[{n}]", f"fault.at=[{at}]"), BackendSpec()).evaluate(x)
        for n in names
        for at in (0, 1)
    ]
    violations = np.array([each.violation for each in alone])
    with Evaluator(study, BackendSpec()) as evaluator:
        together = evaluator.evaluate(x)
        staged = evaluator.after_fault(evaluator.before_fault(x))
    assert 10 < together.secure.sum() < 140
    np.testing.assert_array_equal(together.violation, violations.max(axis=0))
    np.testing.assert_array_equal(together.violation, violations[together.fault, np.arange(150)])
    np.testing.assert_array_equal(staged.secure, together.secure)
    assert staged.simulations.sum() < together.simulations.sum()
    margins = np.array([each.fault_margin for each in alone])
    np.testing.assert_array_equal(staged.fault_margin[staged.secure], margins.min(axis=0)[staged.secure])
    np.testing.assert_array_equal(staged.fault[staged.secure], together.fault[staged.secure])


def test_a_further_contingency_moves_the_front_inward_and_andes_confirms_it():
    one, two = ttc_gpu.optimize(*SMALL), ttc_gpu.optimize(*SMALL, TWO, "verify=1")
    assert ttc_gpu.evaluate(two.table).table["secure"].all()
    assert search.volume_share(two.table[FLOWS], one.table[FLOWS]) < 1
    assert "bus 2, trip 2-3" in set(two.table["contingency"]) and two.ok
    assert set(two.table["andes_verdict"]) == {"secure", "not run"}
    assert (two.table["cct_s"] >= 0.12).all() and (
        two.table["cct_angle_s"] >= two.table["cct_s"] - 1e-3
    ).all()


def test_the_critical_clearing_time_is_where_the_verdict_turns():
    study = load_study()
    x = study.sample(3)
    for row, (time_s,) in zip(
        x, critical_clearing_s(Evaluator(study, BackendSpec()), x, angle_only=True), strict=True
    ):
        slips = [
            ttc_gpu.evaluate(row, f"fault.duration_s={time_s + d}").table["slip_s"].notna()[0]
            for d in (0, 0.001)
        ]
        assert slips == [False, True]
