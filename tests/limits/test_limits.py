import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ttc_gpu
from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.cli import main
from ttc_gpu.limits import nomogram
from ttc_gpu.limits.adversary import unacceptable
from ttc_gpu.search.polytope import Polytope

SMALL = ["evaluations=2000", "polish=2000", "verify=none", "certify.points=12", "samples=1000"]
TWO = "fault=[{bus:16,trip:[15-16]},{bus:2,trip:[2-3],duration_s:0.15}]"
FLOWS = ["c1_mw", "c2_mw"]
HOSTILE = "</script><img src=x onerror=document.title=1><b>bold</b>"


def test_scenarios_have_envelopes_that_no_front_lies_inside(tmp_path):
    file = tmp_path / "weather.csv"
    file.write_text("Scenario;Wind17;wind21;solar8;Load\n=calm;0;0;0,8;1,02\nstorm;1;0,9;0;0,97\n")
    result = ttc_gpu.run(
        "scenarios",
        *SMALL,
        "system=ieee39_wind",
        f"scenarios.file={file}",
        "report=false",
        out=tmp_path / "s",
    )
    fronts, envelopes = (pd.read_csv(result.folder / f"{name}.csv") for name in ("fronts", "envelopes"))
    safe = envelopes.query("envelope == 'conservative'")
    assert set(safe["set_by"]) <= set(fronts["front"]) == {"'=calm", "storm"}
    for name, front in fronts.groupby("front"):
        room = (front[FLOWS].to_numpy() - safe[FLOWS].to_numpy()[:, None]).min(axis=2).max(axis=1)
        assert (room > -1e-6).all() and (room[safe["set_by"] == name] < 1e-6).all()
    checked = ttc_gpu.verify(result.folder / "scenario2", "verify=1").table.dropna(subset="andes_dip_s")
    assert set(checked["andes_verdict"]) == {"secure"}
    assert (checked["andes_angle_spread_deg"] - checked["angle_spread_deg"]).abs().max() < 0.5


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_a_fitted_region_holds_none_of_its_points(seed, size):
    points = np.random.default_rng(seed).uniform(50, 900, (30, size))
    region = Polytope.under(points, 2, margin=5)
    assert (region.excess(points) >= 5).all() and (region.excess(region.vertices()) < 1e-4).all()
    assert region.volume() >= 0.9 * (points.max(axis=1).min() - 5.1) ** size / 2 ** (size - 1)


def test_available_capability_by_hand():
    region = Polytope(np.array([[1, 0.5], [0, 1]]), np.array([100.0, 80]))
    assert region.volume() == pytest.approx(6400)
    np.testing.assert_allclose(region.room(np.array([40.0, 20])), [50, 60])
    np.testing.assert_allclose(region.room(np.array([10.0, 90])), [np.nan, -10])
    assert nomogram.Test(100_000, 0, 0).bound == pytest.approx(3e-5, rel=0.01)


LIMITS = [*SMALL, "task=limits", "evaluations=6000", "nomogram.tests=3000", "nomogram.at=[100,50]"]
LIMITS += ["equations.count=0"]


@pytest.fixture(scope="module")
def limits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    idle = "system.upgrades=[{kind:rating,at:2-3,size:1}]"
    assert main([*LIMITS, idle, "nomogram.margin_mw=30", f"system.name='{HOSTILE}'", f"out={folder}"]) == 0
    return folder


def test_no_acceptable_dispatch_in_the_nomogram_fails(limits):
    table, stored = (
        pd.read_csv(limits / "inequalities.csv"),
        json.loads((limits / "nomogram.json").read_text()),
    )
    region = Polytope(table[FLOWS].to_numpy(), table["at_most_mw"].to_numpy())
    assert 0 < stored["area"] < stored["front_area"] and stored["tests"][-1]["dispatches"] == 3000
    assert stored["words"][-1] == "It holds ONLY with these upgrades: 1 MVA more rating on 2-3."
    assert stored["atc_mw"]["c1"] == pytest.approx(region.room(np.array([100.0, 50]))[0])
    with Evaluator(load_study(), BackendSpec()) as evaluator:
        x = evaluator.study.sample(60_000, seed=99)
        scored, acceptable = evaluator.evaluate(x), unacceptable(evaluator, evaluator.before_fault(x)) == 0
    inside = region.excess(scored.flows_mw) <= 0
    assert (acceptable & inside).sum() > 100 and scored.secure[acceptable & inside].all()
    assert not scored.secure[acceptable].all()


def test_a_nomogram_that_fails_its_test_is_not_published(monkeypatch, tmp_path):
    monkeypatch.setattr(nomogram, "MOST_ROUNDS", 1)
    monkeypatch.setattr("ttc_gpu.tasks.limits.cap_gains", lambda *_: [])
    monkeypatch.setattr(nomogram, "_fit", lambda *_: Polytope(np.eye(2), np.array([1300.0, 600])))
    assert main([*LIMITS, "evaluations=1000", "report=false", f"out={tmp_path}"]) == 1
    assert json.loads((tmp_path / "summary.json").read_text())["nomogram"]["tests"][0]["failures"] > 0
    assert not (tmp_path / "inequalities.csv").exists()


def test_the_report_works_offline_in_a_browser(limits, browser):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    browser.get((limits / "report.html").as_uri())

    def text(selector):
        return browser.find_element("css selector", selector).text

    assert text("#title").startswith(HOSTILE) and browser.title.startswith(HOSTILE)
    assert all(
        words in text("#plane .legend") for words in ("some tried here failed", "safe nomogram", "front")
    )
    assert (
        "bus 16, trip 15-16" in text("#limiters")
        and "machine" in text("#swing")
        and "bus" in text("#voltage")
    )
    before = browser.execute_script("return document.getElementById('swing').data[0].y")
    point = browser.execute_script(
        "return [...document.querySelectorAll('#plane .scatterlayer .point')]"
        ".filter((p) => p.__data__.data !== undefined).sort((p, q) => p.__data__.data - q.__data__.data)[0]"
    )
    knee = text("#picked")

    def click_changes_the_row(_):  # Plotly takes a click only once it has seen the pointer hover
        ActionChains(browser).move_to_element(point).pause(0.4).click().pause(0.4).perform()
        return text("#picked") != knee

    WebDriverWait(browser, 20).until(click_changes_the_row)
    row = int(text("#picked").split()[1]) - 1
    assert f"{pd.read_csv(limits / 'front.csv')['p31'][row]:.6g}" in text("#point") and row < 3
    assert browser.execute_script("return document.getElementById('swing').data[0].y") != before
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def test_three_corridors_reach_the_report(browser, tmp_path):
    result = ttc_gpu.optimize(*SMALL, "system=ieee39_three", out=tmp_path)
    assert result.ok and list(result.summary["maxima"]) == ["c1", "c2", "c3"]
    browser.get((Path(tmp_path) / "report.html").as_uri())
    browser.find_elements("css selector", "#pair option")[2].click()
    assert "c3 flow" in browser.find_element("css selector", "#plane").text
