"""Under a list, a search defers and certification reruns only some. Neither may pass what fails."""

import numpy as np
import pytest

import ttc_gpu
from ttc_gpu.config import load_config
from ttc_gpu.engine import BackendSpec
from ttc_gpu.front.loop import Found
from ttc_gpu.front.panel import Panel
from ttc_gpu.front.settings import CertifySpec
from ttc_gpu.front.settle import settled
from ttc_gpu.runs.transfer_study import transfer_of
from ttc_gpu.security import doubts
from ttc_gpu.security.clearing import critical_clearing_s
from ttc_gpu.security.evaluator import Evaluator
from ttc_gpu.surrogate.margins import MarginModels

LIST = ["fault=n1", "fault.at=[0]", "fault.duration_s=0.1"]
SMALL = [*LIST, "evaluations=3000", "polish=3000", "certify.points=8", "verify=none"]
CPU = BackendSpec("cpu")


@pytest.fixture(scope="module")
def study():
    return ttc_gpu.load_study(*LIST)


@pytest.fixture(scope="module")
def sampled(study):
    with Evaluator(study, CPU) as evaluator:
        x = study.sample(4000)
        sound = x[evaluator.before_fault(x).violation == 0]
        return evaluator.evaluate(sound[:150])


@pytest.mark.parametrize("learns", [False, True])
def test_every_published_point_passes_the_whole_list_in_float64(learns):
    result = ttc_gpu.run("optimize", *SMALL, f"surrogate.margins={learns}")
    screen, summary = result.summary["screen"], result.summary
    assert summary["transient_simulations"] < summary["evaluations"] * screen["contingencies"] / 5
    assert screen["learned"]["skipped"] > 0 if learns else screen["learned"] is None
    again = ttc_gpu.evaluate(
        result.table[ttc_gpu.load_study().control_names], *LIST, "certify.rerun=all"
    ).table
    assert len(again) >= 3 and again["secure"].all()
    assert again["contingency"].tolist() == result.table["contingency"].tolist()


def test_provisional_passes_are_withdrawn(study, sampled):
    with Evaluator(study, CPU) as evaluator:
        provisional = Found(evaluator.evaluate(sampled.x, faults=np.array([0])))
        found = settled(evaluator, provisional, 200)
    truth = Found(sampled).archive.x
    assert not np.array_equal(provisional.archive.x, truth)
    np.testing.assert_array_equal(found.archive.x, truth)


def test_few_are_rerun_and_the_verdicts_are_those_of_all(study, sampled):
    x = np.vstack([sampled.x[sampled.secure][:4], sampled.x[~sampled.secure][:2]])
    with (
        Panel(study, CPU, CertifySpec(), must_hold=True) as some,
        Panel(study, CPU, CertifySpec(rerun="all"), must_hold=True) as every,
    ):
        ruling = some.rule(x)
        assert ruling.passed.any() and (ruling.passed == every.passes(x)).all()
        assert ruling.rerun.mean() < 0.3 and not some.alarms
        np.testing.assert_array_equal(*(each.evaluate(x, is_long=True).slip_s for each in (some, every)))


def test_a_wide_margin_just_short_of_a_slip_is_in_doubt(study, sampled):
    x, fault = sampled.x[sampled.secure][:1], np.array([20])
    with Evaluator(study, CPU) as evaluator:
        extra_s = critical_clearing_s(evaluator, x)[0, 20] - 0.1 - doubts.LONGER_S / 2
    for longer_s, is_doubted in ((0, False), (extra_s, True)):
        with doubts.Doubts(study.with_longer_faults(longer_s), CPU, BackendSpec("cpu", "float64"), 1) as own:
            assert own(x, fault, np.array([[3.0]]))[0, 0] == is_doubted


def test_an_audit_that_float64_finds_narrow_has_the_whole_list_rerun(study, sampled, monkeypatch):
    monkeypatch.setattr(doubts, "ALARM", 100)
    with Panel(study, CPU, CertifySpec()) as panel:
        assert panel.rule(sampled.x[sampled.secure][:1]).rerun.all() and panel.alarms == 1


def test_a_margin_model_skips_nothing_until_it_knows_and_then_errs_low():
    rng, models = np.random.default_rng(0), MarginModels(3)

    def batch():
        features = np.c_[np.ones(100), rng.random((100, 2))]
        return features, 0.3 * features[:, 1] - 0.1 + 0.01 * rng.standard_normal(100)

    assert np.isneginf(models.lowest(7, batch()[0])).all()
    for _ in range(30):
        models.learn(np.full(100, 7), *batch())
    features, margins = batch()
    lowest = models.lowest(7, features)
    assert (lowest < margins).mean() > 0.95 and np.mean(margins - lowest) < 0.04


def test_a_long_backoff_holds_for_the_contingencies_that_are_not_rerun():
    way = ["source=[35,36]", "sink=[30,37]", "fault=n1", "transfer.points=5", "existing_violations=allow"]
    words = ["task=transfer", *way, "fault.duration_s=0.05"]
    study = transfer_of(load_config([*words, "certify.backoff_s=0.0167"])).study
    with Panel(study, CPU, CertifySpec(backoff_s=0.0167), must_hold=True) as panel:
        assert panel.passes(np.array([[190.0], [200.0]])).tolist() == [True, False]


def test_the_least_clearing_times_are_those_of_bisecting_every_pair(study, sampled):
    x = sampled.x[sampled.secure][:10]
    with Evaluator(study, CPU) as evaluator:
        every, least = (critical_clearing_s(evaluator, x, True, least_only=each) for each in (False, True))
    assert len(x) > 6 and (every != least).any()
    for axis in (0, 1):
        np.testing.assert_allclose(least.min(axis=axis), every.min(axis=axis), atol=1e-3)
