"""A case's own modes: against a formula, ANDES's eigenvalues, differences, and a simulated swing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import find_peaks

from ttc_gpu import InputError, api, load_study
from ttc_gpu.engine.base_case import solve_base_case
from ttc_gpu.engine.transient.step_size import at_rest
from ttc_gpu.inspection import modes
from ttc_gpu.inspection.jacobian import SLOPES, jacobian
from ttc_gpu.models.graph import FOLDS
from ttc_gpu.models.interpret import Interpreter

DATA = Path(__file__).parents[1] / "data"
CASE = f"case={DATA / 'areas' / 'areas.raw'}"
GENROU = "{} 'GENROU' 1 7 0.03 0.7 0.05 5 {} 1.8 1.7 0.3 0.5 0.22 0.15 0 0 /\n"
MACHINES = GENROU.format(1, 0) + GENROU.format(2, 0)
EXCITERS = "1 'SEXS' 1 0.1 10 100 0.1 -5 5 /\n2 'SEXS' 1 0.1 10 100 0.1 -5 5 /\n"


@pytest.fixture
def dynamics(tmp_path, monkeypatch):
    monkeypatch.setattr("ttc_gpu.tasks.inspect._write_starter", lambda *_: None)

    def dynamics(text):
        (tmp_path / "a.dyr").write_text(text)
        return f"dynamics={tmp_path / 'a.dyr'}"

    return dynamics


def inspected(*overrides, out=None):
    return api.run("inspect", *overrides, out=out).summary["small_signal"]


def classical(d):
    return f"1 'GENCLS' 1 5 {d} /\n2 'GENCLS' 1 5 {d} /\n"


def test_two_machines_decay_by_d_over_4h(dynamics, tmp_path):
    found = inspected(CASE, dynamics(classical(2)), out=tmp_path / "out")
    (mode,) = found["modes"]
    assert (found["verdict"], found["model"], found["unstable"]) == ("poorly damped", "detailed", 0)
    assert mode["real_per_s"] == pytest.approx(-2 / (4 * 5)) and set(mode["machines"]) == {"1", "2"}
    row = pd.read_csv(tmp_path / "out" / "modes.csv").iloc[0]
    assert (row.frequency_hz, row.damping_ratio) == pytest.approx(
        (mode["frequency_hz"], mode["damping_ratio"])
    )
    assert inspected(CASE, dynamics(classical(2)), "criteria.damping.ratio=0.005")["verdict"] == "damped"
    with pytest.raises(InputError, match="must be a share"):
        inspected(CASE, dynamics(classical(2)), "criteria.damping.ratio=3")


def test_no_damping_is_not_instability(dynamics):
    """The angle reference and the common speed make a double zero."""
    found = inspected(CASE, dynamics(classical(0)))
    assert (found["unstable"], found["poorly_damped"], found["worst"]["damping_ratio"]) == (0, 1, 0)


@pytest.mark.parametrize(
    "controls",
    [
        "2 'TGOV1' 1 0.05 0.5 0.1 0 2 7 0 /\n",  # starts on its ceiling
        "2 'TGOV1' 1 0.001 0.5 0.25 0.25 0 7 0 /\n",  # would be unstable, but its valve cannot move
        "2 'IEEEST' 1 1 0 0 0.01 0 0 0 0 0 0 0 0 10 10 1 0 0 0 0 /\n",  # an undamped filter, and no output
    ],
)
def test_what_cannot_move_the_grid_is_no_alarm(dynamics, controls):
    found = inspected(CASE, dynamics(MACHINES + EXCITERS + controls))
    assert (found["model"], found["verdict"]) == ("detailed", "damped")


def simulated_speeds(file):
    fault = "fault.bus=4", "fault.x_pu=20", "fault.duration_s=0.01", "criteria.window_s=8"
    curves = api.simulate(CASE, file, "model=detailed", *fault).table
    return curves["t_s"].to_numpy(), curves.filter(like="speed").to_numpy()


def test_an_unstable_swing_grows_as_simulated(dynamics):
    file = dynamics("1 'GENCLS' 1 0 0 /\n2 'GENCLS' 1 5 -6 /\n")  # against an infinite bus
    found, (t_s, speeds) = inspected(CASE, file), simulated_speeds(file)
    worst, apart = found["worst"], speeds[:, 1] - speeds[:, 0]
    assert found["verdict"] == "unstable" and worst["machines"] == {"2": 1}
    first, last = find_peaks(apart)[0][[-4, -1]]
    assert 3 / (t_s[last] - t_s[first]) == pytest.approx(worst["frequency_hz"], rel=0.01)
    growth = np.log(apart[last] / apart[first]) / (t_s[last] - t_s[first])
    assert growth == pytest.approx(worst["real_per_s"], rel=0.02)
    assert inspected(CASE, file, "model=classical")["model"] == "classical"


def test_a_drift_grows_as_simulated(dynamics):
    file = dynamics(MACHINES + EXCITERS + "2 'IEEEST' 1 1 0 0 0 0 0 0 0 0.5 0.05 0 0 10 10 -25 1 -1 0 0 /\n")
    worst, (t_s, speeds) = inspected(CASE, file)["worst"], simulated_speeds(file)
    before, after = np.interp([6, 8], t_s, speeds[:, 0] - speeds[0, 0])
    assert (worst["verdict"], worst["frequency_hz"]) == ("unstable", 0)
    assert np.log(after / before) / 2 == pytest.approx(worst["real_per_s"], rel=0.02)


def test_npcc_has_andess_swing_and_its_drift():
    """ANDES 2.0.0's eigenvalues of the intact case. Two self-excited exciters on one bus drift apart."""
    drift, swing, *_ = modes.modes_of(load_study("system=npcc", "model=detailed").model, 0.03)
    assert (drift.verdict, drift.frequency_hz, set(drift.machines)) == ("unstable", 0, {"23:1", "23:2"})
    assert drift.real_per_s == pytest.approx(0.01122858, rel=1e-5)
    assert (swing.frequency_hz, swing.damping_ratio) == pytest.approx((4.483882, 0.00895356), rel=1e-5)
    stored = pd.read_csv(DATA / "npcc.eigenvalues.csv").iloc[1]  # after an outage far from that swing
    assert (swing.frequency_hz, swing.damping_ratio) == pytest.approx((stored.hz, stored.ratio), rel=1e-3)


def test_what_was_not_analysed_is_said(dynamics, monkeypatch):
    lacking = inspected(CASE, dynamics(MACHINES + "2 'ST9Z' 1 1 2 3 /\n"))
    assert lacking["model"] == "classical" and "ST9Z" in lacking["obstacles"][0]
    monkeypatch.setattr(modes, "MOST_STATES", 3)
    for found, cause in (
        (inspected(CASE), "no machine data"),
        (inspected(CASE, dynamics(MACHINES)), "limit of 3"),
    ):
        assert (found["verdict"], found["unstable"]) == ("not analysed", None) and cause in found[
            "obstacles"
        ][-1]


def test_the_slopes_are_those_of_differences(dynamics):
    stabiliser = "2 'IEEEST' 1 2 4 0 0 0 0 0 0 0.5 0.05 0 0 10 10 5 1 -1 0 0 /\n"  # of a remote frequency
    file = dynamics(MACHINES + EXCITERS + stabiliser)
    keys = "+system.corridors.a=[3-5]", "model=detailed", "fault.bus=4", "load_model={power:0.5,motor:0.2}"
    model = load_study(CASE, file, *keys).model
    program, base = model.devices.program, solve_base_case(model.grid)
    rates, currents = jacobian(program, at_rest(model, program, base)[1])
    memory, states = at_rest(model, program, base, 2)[1], len(program.states)
    nudge = np.random.default_rng(0).standard_normal(rates.shape[1])
    memory["state"] += np.outer([1e-7, -1e-7], nudge[:states])
    memory["bus"] += np.outer([1e-7, -1e-7], nudge[states:])
    Interpreter([*program.drive, *program.couple, *program.respond])(memory)
    up, down = np.hstack([memory[space] for space in ("rate", "source_re", "source_im")])
    np.testing.assert_allclose(
        np.r_[rates @ nudge, currents @ nudge], (up - down) / 2e-7, rtol=1e-5, atol=1e-5
    )
    assert all(op in SLOPES or op.startswith(("less", "equal", "logical")) for op in FOLDS)
