import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import ttc_gpu
from ttc_gpu.cli import main
from ttc_gpu.config import config_yaml, load_config, with_stored_study

MANUAL = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
MY_GRID = re.search(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[1]


pytestmark = pytest.mark.usefixtures("elsewhere")


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def test_help_is_about_the_product_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "ttc_gpu", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "ttc_gpu.cli" in imported
    assert not imported & {"torch", "andes", "llvmlite", "pandas", "matplotlib"}
    assert "Total Transfer Capability" in done.stdout and "hydra" not in done.stdout.lower()


def test_groups_and_overrides_compose():
    config = load_config(["system=ieee68", "criteria=operational", "fault.duration_s=0.08", "backend=andes"])
    assert (config.fault.bus, config.fault.trip, config.fault.duration_s) == ("27", ["1-27"], 0.08)
    assert (config.criteria.window_s, config.criteria.angle_deg, config.backend.step_s) == (15, 180, 0.005)


def test_a_line_fault_replaces_the_systems_bus_fault():
    fault = load_config(["fault.line=15-16"]).fault
    assert (fault.bus, fault.line) == (None, "15-16")


@pytest.mark.parametrize(("word", "count"), [("25", 25), ("front", None), ("none", 0), ("auto", 10)])
def test_verify_shorthand(word, count):
    assert load_config([f"verify={word}"]).verify.count(auto=10) == count


def test_paths_need_no_quoting():
    assert load_config(["out=Läufe (1)/a=b,c's"]).out == "Läufe (1)/a=b,c's"


def test_the_manuals_study_loads_with_its_case_beside_it(tmp_path):
    write("mine/grid.json", Path(load_config().system.case).read_text())
    write("mine/system/my_grid.yaml", MY_GRID.replace("ieee39.json", "grid.json"))
    study = ttc_gpu.load_study("system=my_grid", config_dir="mine")
    assert (study.name, study.flow_columns) == ("my_grid", ["north_mw", "south_mw"])
    assert study.model.faults[0].duration_s == 0.1


def test_a_stray_file_does_not_replace_a_built_in_grid():
    write("ieee39.json", "{}")
    assert len(ttc_gpu.load_study().grid.buses) == 39


def test_a_stored_config_gives_the_same_study(tmp_path):
    config = load_config(["system=ieee68", "fault.duration_s=0.08", "criteria=operational"])
    write("config.yaml", config_yaml(config))
    assert yaml.safe_load(config_yaml(config))["system"]["case"] == "ieee68.json"
    assert with_stored_study(load_config(["certify.find_holding=true"]), tmp_path) == config


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("evalutions=5", "nearest: evaluations"),
        ("fault.duration=0.1", "nearest: fault.duration_s"),
        ("+fault.duration=0.1", "duration_s"),
        ("system=ieee93", "nearest: ieee39"),
        ("task=evalute", "nearest: evaluate"),
        ("seed=abc", "seed"),
        ("seed=0,1", "-m"),
        ("seed", "key=value"),
        ("seed=${nothing}", "nothing"),
        ("verify=most", "front, none"),
        ("fault.bus=99", "fault.bus"),
        ("fault.trip=15-16", "fault.trip"),
        ("optimizer.population=1", "optimizer.population"),
        ("system.case=none.json", "none.json"),
        ("points=a.csv", "task=optimize"),
        ("task=evaluate", "p30"),
        ("task=evaluate points=none.csv", "none.csv"),
        ("task=verify", "run=DIR"),
        ("task=verify run=nowhere", "nowhere"),
        ("task=verify run=a criteria=operational", "run's own study"),
        ("--config-dir nowhere", "nowhere"),
        ("--nonsense", "--nonsense"),
        ("-m sed=0,1", "nearest: seed"),
    ],
)
def test_bad_arguments_get_one_line_and_leave_nothing(arguments, words, capsys, tmp_path):
    assert main(arguments.split()) == 2
    message = capsys.readouterr().err
    assert words in message and message.count("\n") == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("mine", MY_GRID.replace("corridors:", "coridors:"), "nearest: corridors"),
        ("mine", MY_GRID.replace("[16-15]", "[16-15"), "bad YAML"),
        ("mine", MY_GRID.replace(", max: 1.2", ""), "demand: give min and max"),
        ("mine", MY_GRID.replace("max: 824", "max: lots"), "lots"),
        ("mine", MY_GRID.replace("[-150, 400]", "400"), "q_mvar.30"),
        ("mine", MY_GRID.replace("p35:", "secure:"), "two columns"),
        ("mine", "- a list\n", "mine"),
        ("mine", "", "system.case"),
        ("ieee39", MY_GRID, "rename"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_gets_one_line(name, text, words, capsys):
    write(f"folder/system/{name}.yaml", text)
    assert main(["--config-dir", "folder", f"system={name}"]) == 2
    message = capsys.readouterr().err
    assert words in message and message.count("\n") == 1


@pytest.mark.parametrize("words", [["backend.step_s=1e-9"], ["certify.step_s=1e-5", "criteria.window_s=600"]])
def test_too_many_time_steps_are_refused(words, capsys):
    assert main(words) == 2
    assert "limit of 2,000,000 time steps" in capsys.readouterr().err


def test_a_run_stored_without_the_islands_key_keeps_its_list_of_faults(tmp_path):
    stored = yaml.safe_load(config_yaml(load_config(["fault=n1"])))
    del stored["fault"]["islands"]
    write("config.yaml", yaml.safe_dump(stored))
    assert with_stored_study(load_config(), tmp_path).fault.islands == "set_aside"
