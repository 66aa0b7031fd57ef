from dataclasses import replace

import numpy as np
import pytest

from ttc_gpu import BackendSpec, Evaluator, InputError, load_study
from ttc_gpu.engine.andes import AndesEngine
from ttc_gpu.grid.admittance import two_ports

FINE = BackendSpec("cpu", "float64", 0.002)
SHORT = ("criteria.window_s=1", "criteria.dip_pu=0.9", "fault.duration_s=0.06")
EVENTS = [
    "{line:16-15,fraction:0.3,trip:[15-16],far_cycles:7}",
    "{bus:16,trip:[15-16],stuck_s:0.12,stuck_trip:[16-24],kind:slg}",
    "{bus:16,trip:[15-16],reclose_s:0.3,reclose_fails:true}",
    "{bus:4,trip_buses:[4]}",
    "{bus:2,trip:[2-3],events:[{after_s:0.1,trip_generators:[37]},{at_cycles:24,trip_loads:[3]}]}",
    "{line:2-30,fraction:0.5,trip:[2-30],far_s:0.1,reclose_s:0.2}",
]


def fault(*words):
    return load_study(*words).model.faults[0]


def test_andes_and_torch_run_each_kind_of_event_as_the_compiled_engine_does():
    study = load_study(*SHORT, f"fault=[{','.join(EVENTS)}]")
    x, each = (
        np.tile(np.where(study.integers, 3, study.base_dispatch), (len(EVENTS), 1)),
        np.arange(len(EVENTS)),
    )
    andes = AndesEngine(study.model, BackendSpec("andes", "float64", 0.005, threads=1), quick=True)
    ours, *others = (
        Evaluator(study, e).evaluate_pairs(x, each, keep_margins=True)
        for e in (FINE, BackendSpec("torch", "float64"), andes)
    )
    assert (ours.status == 0).all() and len(set(ours.angle_spread_deg.round(1))) == len(EVENTS)
    steady = Evaluator(study, FINE).checks.steady_count
    for theirs in others:
        np.testing.assert_allclose(theirs.angle_spread_deg, ours.angle_spread_deg, atol=0.02)
        np.testing.assert_allclose(theirs.dip_s, ours.dip_s, atol=0.005)
        np.testing.assert_allclose(theirs.margins[:, :steady], ours.margins[:, :steady], atol=1e-5)


def test_a_list_of_events_is_the_fault_that_it_spells():
    written = "fault.events=[{at_s:0,line:15-16,fraction:1},{at_cycles:7.2,trip:[15-16]}]"
    spelt = fault("fault.bus=null", "fault.trip=[]", written)
    assert spelt.duration_s == pytest.approx(0.12)
    assert replace(spelt.lasting(0.12), name="") == replace(fault(), name="")
    assert fault("fault.duration_cycles=6").duration_s == 0.1


def test_filling_up_to_anothers_stages_changes_nothing():
    x = load_study().base_dispatch[None]
    alone, listed = (
        Evaluator(load_study(*SHORT, f"fault=[{','.join(own)}]"), FINE).evaluate_pairs(x, np.array([0]))
        for own in (EVENTS[:1], [EVENTS[0], EVENTS[2]])
    )
    assert (alone.angle_spread_deg[0], alone.dip_s[0]) == (listed.angle_spread_deg[0], listed.dip_s[0])


def test_a_line_open_at_one_end_feeds_the_fault_through_its_own_impedance():
    study = load_study("fault.far_s=0.2")
    grid, middle = study.grid, study.model.faults[0].stages[1]
    line = grid.branch("15-16")[0]
    z, half_b = grid.branches.r[line] + 1j * grid.branches.x[line], 0.5j * grid.branches.b[line]
    assert middle.trip == (line,) and middle.shorted and two_ports(grid)[line][0, 1] == pytest.approx(-1 / z)
    assert middle.shunts == ((grid.bus(15), pytest.approx(half_b + 1 / (z + 1 / (half_b + 1 / 0.001j)))),)


def test_a_dip_counts_across_a_later_switching():
    x, words = load_study().base_dispatch, ("criteria.window_s=1", "criteria.dip_pu=0.97")
    plain, switched = (
        Evaluator(load_study(*words, *more), FINE).evaluate(x).dip_s[0]
        for more in ((), ("fault.events=[{at_s:0.8,clear:true}]",))
    )
    assert switched == pytest.approx(plain, abs=1e-3) and plain > 0.5


def test_a_fault_to_ground_leaves_about_two_thirds_of_the_voltage():
    study = load_study("fault.kind=slg", "criteria.window_s=0.3")
    v = Evaluator(study, FINE).trace(study.base_dispatch).vm[0, study.grid.bus(16)]
    assert 0.6 < v < 0.7 and any("ESTIMATED" in notice for notice in study.notices)
    given = load_study("fault.kind=slg", "fault.slg_pu=0.02")
    assert given.model.faults[0].x_pu == pytest.approx(0.023) and not given.notices


def test_a_reclosed_line_is_in_service_afterwards_and_a_double_circuit_is_not():
    assert (
        fault("fault.reclose_cycles=30").trip
        == ()
        != fault("fault.reclose_s=0.5", "fault.reclose_fails=true").trip
    )
    one = "system=kundur", "fault.bus=6", "fault.trip=[6-7:1]"
    assert not fault(*one).dead_buses and fault(*one, "fault.double_circuit=true").dead_buses


@pytest.mark.parametrize(
    ("word", "words"),
    [
        ("fault.events=[{at_s:1,bus:3}]", "never cleared"),
        ("fault.events=[{trip:[2-3]}]", "entry 1: give one of at_s"),
        ("fault.events=[{at_s:1,trp:[2-3]}]", "unknown key trp .nearest: trip"),
        ("fault.events=[{at_s:1,close:[2-3]}]", "2-3 is closed while not open"),
        ("fault.events=[{at_s:9,trip:[2-3]}]", "before the window ends"),
        ("fault.stuck_s=0.05", "must come after"),
        ("fault.double_circuit=true", "no circuit runs parallel"),
        ("fault.islands=keep", "lose, lose_generators or set_aside"),
        ("fault.kind=llg", "three_phase, slg or none"),
    ],
)
def test_a_bad_event_is_refused(word, words):
    with pytest.raises(InputError, match=words):
        load_study(word)
