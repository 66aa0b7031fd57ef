from pathlib import Path

import pandas as pd
import pytest

import ttc_gpu

DATA = Path(__file__).parents[1] / "data/areas"
WORDS = (
    *(f"case={DATA / 'areas.raw'}", f"dynamics={DATA / 'two.dyr'}", "source=area:2", "sink=area:1"),
    *("criteria.window_s=1", "fault=[{name:'<i>tie',kind:none,trip:['3-4:2']}]", "existing_violations=allow"),
    "+system.limits.emergency_pu={3-5:0.01,4-5:0.7,4-2:2.5}",
    *("system.exclude.branches=[3-5]", "system.limits.v_pu=[0.9,1.02]", "system.existing.tolerance=0.5"),
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return ttc_gpu.run("transfer", *WORDS, out=tmp_path_factory.mktemp("transfer"))


def test_each_element_has_the_limit_that_it_would_set_with_those_before_it_excluded(run):
    first, second = (
        pd.read_csv(run.folder / "elements.csv").query("check == 'thermal'").iloc[:2].to_dict("records")
    )
    assert first["limit_mw"] == pytest.approx(run.summary["incremental_mw"], abs=0.11)
    without = ttc_gpu.run(
        "transfer", *WORDS, f"system.exclude.branches=[3-5,'{first['element'].split()[1]}']"
    )
    assert second["limit_mw"] == pytest.approx(without.summary["incremental_mw"], abs=0.11)
    assert second["limit_mw"] > first["limit_mw"] + 5


def test_the_page_opens_with_the_fields_own_figures(run, browser):
    browser.get((run.folder / "report.html").as_uri())
    found, text = run.summary, lambda name: browser.find_element("id", name).text
    assert browser.find_elements("css selector", "#margins .scatterlayer .trace")
    assert browser.find_elements("css selector", "#pv .scatterlayer .trace")
    (first,) = found["limiting"]
    for words in (
        *(f"{name} {found[key]:,.1f} MW" for name, key in (("FCITC", "incremental_mw"), ("ATC", "atc_mw"))),
        f"Limiting element {first['binding']}",
        f"Distribution factor {first['distribution_factor']:.3f} OTDF",
        "Contingency <i>tie",
    ):
        assert words in text("limits")
    assert "own engine confirmed" in text("basis") and "at bus 2" in text("existing")
    assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
