import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from ttc_gpu import BackendSpec
from ttc_gpu.cli import main
from ttc_gpu.config import launchers

SMALL = ["evaluations=800", "polish=500", "verify=none", "certify.points=5", "criteria.window_s=1"]
SWEEP = ["-m", "seed=0,1", *SMALL]


def fronts(root):
    return {file.parent.name: file.read_bytes() for file in Path(root).glob("*/front.csv")}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    root = tmp_path_factory.mktemp("serial")
    assert main([*SWEEP, f"out={root}"]) == 0
    assert len(set(fronts(root).values())) == 2
    return root


def launched(launcher, root, *prefix):
    command = [*prefix, sys.executable, "-m", "ttc_gpu", *SWEEP, f"launcher={launcher}", f"out={root}"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, cwd=root.parent)
    assert done.returncode == 0, done.stdout + done.stderr
    return fronts(root)


@pytest.mark.skipif(os.name == "nt", reason="submitit needs POSIX signals")
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_serial_fronts(serial, launcher, tmp_path):
    assert launched(launcher, tmp_path / "sweep") == fronts(serial)
    threads = OmegaConf.load(tmp_path / "sweep/seed=0/config.yaml").backend.threads
    assert threads == max(launchers.usable_cores() // 2, 1)


@pytest.fixture
def isolated():
    """A prefix that runs a command in a network namespace with loopback alone, so Ray can reach nothing."""
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare and ip, and leave to make a network namespace")
    return prefix


def test_one_studys_contingencies_and_scenarios_on_ray_give_the_same_results(isolated, tmp_path):
    words = [
        "task=scenarios",
        "system=ieee39_wind",
        "scenarios.count=2",
        "fault=n1_corridors",
        "report=false",
        *("evaluations=400", "polish=200", *SMALL[2:]),
    ]
    command = [
        *isolated,
        sys.executable,
        "-m",
        "ttc_gpu",
        *words,
        "backend.ray=local",
        f"out={tmp_path / 'ray'}",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, cwd=tmp_path)
    assert done.returncode == main([*words, f"out={tmp_path / 'one'}"]) == 0, done.stdout + done.stderr
    assert fronts(tmp_path / "ray") == fronts(tmp_path / "one") and len(fronts(tmp_path / "one")) == 2
    assert json.loads((tmp_path / "ray/scenario1/summary.json").read_text())["ray_tasks"] > 10


def test_a_local_ray_cluster_gives_the_serial_fronts(serial, isolated, tmp_path):
    assert launched("ray", tmp_path / "sweep", *isolated) == fronts(serial)
    assert OmegaConf.load(tmp_path / "sweep/multirun.yaml").hydra.launcher.ray.init.include_dashboard is False


def test_a_rerun_skips_what_is_finished_and_a_failure_loses_nothing(serial, tmp_path, monkeypatch, capsys):
    root = shutil.copytree(serial, tmp_path / "sweep")
    (root / "seed=1/summary.json").unlink()
    before = (root / "seed=0/summary.json").read_bytes()
    assert main(["-m", "seed=-1,0,1", *SMALL, f"out={root}"]) == 2
    assert (root / "seed=0/summary.json").read_bytes() == before and fronts(root) == fronts(serial)
    assert capsys.readouterr().out.count("Already finished") == 1

    assert main([*SWEEP, "fault.duration_s=0.1", f"out={root}"]) == 2
    assert "other settings" in capsys.readouterr().err and fronts(root) == fronts(serial)

    with monkeypatch.context() as patched:
        patched.setattr("ttc_gpu.tasks.optimize.compute_front", lambda *_: 1 / 0)
        assert main(["-m", "seed=5,0", *SMALL, f"out={root}"]) == 1

    assert main(["task=report", f"run={root}", f"out={tmp_path / 'report'}"]) == 0
    table = pd.read_csv(tmp_path / "report/report.csv")
    assert (
        table["status"].tolist() == ["failed", "ok", "ok", "failed"] and "ZeroDivision" in table["error"][3]
    )
    assert table["best_total_mw"][1] == json.loads(before)["knee"]["total_mw"]
    assert set(pd.read_csv(tmp_path / "report/fronts.csv")["front"]) == {"seed=0", "seed=1"}


@pytest.mark.parametrize(
    ("gpus", "workers", "threads", "devices"),
    [(0, 5, 3, ["cpu"] * 3), (2, 2, 8, ["cuda:0", "cuda:1", "cuda:0"])],
)
def test_cores_and_gpus_are_shared_out(gpus, workers, threads, devices, monkeypatch):
    monkeypatch.setattr(launchers, "gpu_count", lambda: gpus)
    monkeypatch.setattr(launchers, "usable_cores", lambda: 16)
    hydra = OmegaConf.create(
        {"runtime": {"choices": {"hydra/launcher": "joblib"}}, "launcher": {"n_jobs": -1}}
    )
    share = launchers.share_out(hydra, BackendSpec(), jobs=5)
    assert f"hydra.launcher.n_jobs={workers}" in share.overrides
    assert (f"hydra.sweeper.max_batch_size={workers}" in share.overrides) == bool(gpus)
    backends = [share.of_job(BackendSpec(), number) for number in range(3)]
    assert [each.device for each in backends] == devices and backends[0].threads == threads
