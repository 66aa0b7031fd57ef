"""The damping ratio: of signals whose modes are known, against ANDES's eigenvalues, and across engines."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from ttc_gpu import BackendSpec, Evaluator, load_study
from ttc_gpu.criteria.ringdown import _roots, least_damping
from ttc_gpu.engine.andes.dynamics import dynamic_system
from ttc_gpu.engine.andes.session import quiet
from ttc_gpu.engine.transient.sampling import angles_of
from ttc_gpu.engine.transient.stepping import exponential_weights, stepped, undistorted
from ttc_gpu.front.andes_check import detailed_models

SEARCH, FINE = BackendSpec("cpu"), BackendSpec("cpu", "float64", 0.002)
INERTIA = np.array([4.0, 4.0, 2.0, 2.0])
SHAPES = np.array([[1, 1, -2, -2], [1, -1, 0, 0], [0, 0, 1, -1]])  # orthogonal by inertia
NPCC = pd.read_csv(Path(__file__).parents[1] / "data/npcc.eigenvalues.csv")


def curves(modes, shapes=SHAPES, seconds=19, sample_s=0.1):
    """Of (degrees, Hz, damping ratio), on a common drift."""
    t = np.arange(0, seconds, sample_s)[:, None]
    angles = 0.3 * t + 0.01 * t**2 + np.zeros(4)
    for shape, (degrees, hz, ratio) in zip(shapes, modes, strict=False):
        w = 2 * np.pi * hz
        envelope = np.radians(degrees) * np.exp(-ratio * w / np.sqrt(1 - ratio**2) * t)
        angles += envelope * shape * np.cos(w * t + hz)
    return angles


def ringing(modes, shapes=SHAPES, seconds=19, sample_s=0.1, least_deg=0.001):
    angles = curves(modes, shapes, seconds, sample_s)
    return np.ravel(least_damping(angles[None], INERTIA, sample_s, least_deg))


@pytest.mark.parametrize("hz", [0.25, 0.6, 1.13, 2.0, 3.3, 4.4])
@pytest.mark.parametrize("ratio", [-0.02, 0.0, 0.03, 0.05])
def test_one_known_mode(hz, ratio):
    assert ringing([(20, hz, ratio)]) == pytest.approx([ratio, hz], abs=0.03)
    assert ringing([(20, hz, ratio)])[0] == pytest.approx(ratio, abs=5e-4)


@pytest.mark.parametrize(("seconds", "sample_s", "hz"), [(8, 0.1, 0.7), (120, 0.1, 0.7), (19, 0.04, 9.0)])
def test_any_window_and_sampling(seconds, sample_s, hz):
    found = ringing([(20, 0.4, 0.1), (1, hz, 0.01)], SHAPES, seconds, sample_s)
    assert found == pytest.approx([0.01, hz], abs=0.002)


@pytest.mark.parametrize(
    ("modes", "least"),
    [
        ([(30, 0.5, 0.1), (3, 1.2, 0.02), (10, 1.6, 0.06)], 0.02),  # a small one behind large ones
        ([(20, 0.4, 0.025), (20, 1.0, 0.05), (20, 1.1, 0.05)], 0.025),  # and two that beat
        ([(20, 0.6, 0.08), (1, 1.4, -0.005)], -0.005),
        ([(30, 0.5, 0.06), (0.01, 4.2, 0.009)], 0.009),  # fast, and 3,000 times smaller
    ],
)
def test_the_least_damped_of_several(modes, least):
    assert ringing(modes)[0] == pytest.approx(least, abs=0.002)


def random_pairs(seed, ratios):
    """A large damped swing, and one 15 to 300 times smaller within 0.15 Hz of it."""
    random = np.random.default_rng(seed)
    for _ in range(60):
        hz = random.uniform(0.4, 2)
        small = 0.1 * 20 ** random.uniform(), hz + random.uniform(-0.15, 0.15), random.uniform(*ratios)
        yield (30, hz, random.uniform(0.04, 0.12)), small


@pytest.mark.parametrize("shapes", [SHAPES, SHAPES[[0, 0]]], ids=["other shape", "same shape"])
def test_a_growing_swing_is_found_under_a_large_damped_one(shapes):
    errors = [ringing(pair, shapes)[0] - pair[1][2] for pair in random_pairs(0, (-0.02, 0))]
    assert max(errors) < 0.01 and np.median(np.abs(errors)) < 0.001


@pytest.mark.parametrize("shapes", [SHAPES, SHAPES[[0, 0]]], ids=["other shape", "same shape"])
def test_two_damped_swings_that_beat_raise_no_alarm(shapes):
    assert min(ringing(pair, shapes)[0] for pair in random_pairs(1, (0.04, 0.12))) > 0.03


@pytest.mark.parametrize("reach", [0.2, 0.5, 0.8])
@pytest.mark.parametrize("hz", [0.5, 1.1])
def test_a_large_swing_whose_frequency_shifts_as_it_decays(reach, hz):
    """Two machines, from that share of the way to their unstable equilibrium."""
    rest, w, ratio = 0.7, 2 * np.pi * hz, 0.04

    def rates(_, y):
        return y[1], w**2 * (np.sin(rest) - np.sin(y[0])) / np.cos(rest) - 2 * ratio * w * y[1]

    start = rest + reach * (np.pi - 2 * rest), 0
    apart = solve_ivp(rates, (0, 20), start, "DOP853", np.arange(1, 20, 0.1), rtol=1e-9, atol=1e-11).y[0]
    found = least_damping(np.outer(apart, [0.5, -0.5])[None], np.ones(2), 0.1, 0.001, hz)[0]
    assert ratio - 0.006 < found[0] < ratio + 0.001


def test_a_blip_that_is_soon_gone_is_no_mode_of_the_long_run():
    angles = curves([(1, 2.3, 0.09)], seconds=59)
    blip = curves([(0.01, 0.75, 0.0)], SHAPES[1:], seconds=59) - curves([], seconds=59)
    blip[70:] = 0
    assert least_damping((angles + blip)[None], INERTIA, 0.1, 0.001)[0] > 0.03
    assert ringing([(1, 2.3, 0.09), (0.003, 0.75, 0.01)], seconds=59)[0] == pytest.approx(0.01, abs=0.002)


def test_a_swing_too_small_to_matter_does_not_count():
    assert ringing([(0.001, 1.0, 0.0)], least_deg=0.1)[0] > 0.1 and ringing([])[0] > 0.5


def test_a_swing_comes_to_count_gradually():
    sizes = np.geomspace(0.005, 0.2, 300)
    found = [ringing([(5, 0.5, 0.06), (0, 1, 0), (size, 2, 0.01)], least_deg=0.1)[0] for size in sizes]
    assert (found[0], found[-1]) == pytest.approx((0.06, 0.01), abs=1e-3)
    assert np.abs(np.diff(found)).max() < 0.005


@pytest.mark.parametrize("drift_hz", [0.0, 0.5, 3.0])
def test_rounding_in_float32_is_no_swing(drift_hz):
    angles = curves([(20, 0.8, 0.1)]) + 2 * np.pi * drift_hz * np.arange(0, 19, 0.1)[:, None]
    found = least_damping(angles.astype(np.float32).astype(float)[None], INERTIA, 0.1, 1e-9)[0]
    assert found[0] == pytest.approx(0.1, abs=0.005)


def test_a_machine_off_line_has_no_part_and_a_row_none_in_another():
    rows = np.array([curves(pair) for pair in random_pairs(2, (0, 0.05))])
    rows[::3, :, 3] = np.nan
    together = np.array(least_damping(rows, INERTIA, 0.1, 0.001)).T
    for number in range(6):
        count = 4 if number % 3 else 3
        alone = least_damping(rows[[number], :, :count], INERTIA[:count], 0.1, 0.001)
        assert np.ravel(alone) == pytest.approx(together[number], abs=1e-6)


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_gap_in_the_angles_gives_no_ratio():
    angles = curves([(20, 0.8, 0.1)])
    angles[50, 1] = np.nan
    assert np.isnan(least_damping(angles[None], INERTIA, 0.1, 0.001)[0][0])


def test_the_roots_are_numpys():
    random = np.random.default_rng(0)
    wanted = random.uniform(0.05, 1.3, (200, 6)) * np.exp(2j * np.pi * random.uniform(size=(200, 6)))
    found = _roots(np.array([-np.poly(roots)[:0:-1] for roots in wanted]))
    assert np.abs(wanted[:, :, None] - found[:, None]).min(axis=2).max() < 1e-8


def test_the_stepping_rules_own_damping_is_taken_out():
    eigenvalue, step_s = -0.25 + 28j, 0.01
    weights, x, past = exponential_weights(np.zeros(1), step_s)[-1, 0], 1.0, [0.0, 0.0]
    for _ in range(200):
        before, (x, forcing) = x, stepped(x, eigenvalue * x, past, weights, 1.0)
        past = [forcing, past[0]]
    seen = np.log(x / before) / step_s
    assert seen.real < 1.5 * eigenvalue.real and undistorted(seen, step_s) == pytest.approx(eigenvalue)


def test_sampling_between_steps_makes_no_swing_of_its_own():
    model = load_study("criteria=planning").model
    t_s = np.arange(0, 20.02, 0.0093)
    delta, speed = 0.5 * np.sin(4 * t_s), 2 * np.cos(4 * t_s) / (2 * np.pi * 60)
    found = angles_of(model, t_s[None], delta[None, :, None], speed[None, :, None]).ravel()
    assert np.abs(found - 0.5 * np.sin(4 * model.angle_sample_s * np.arange(len(found)))).max() < 1e-8


def least_damped_eigenvalue(study, fault=0, settle_s=0.0):
    """ANDES's damping ratio and Hz; with `settle_s`, that long after the fault's branches have opened."""
    with Evaluator(study, FINE) as evaluator:
        before = evaluator.before_fault(study.base_dispatch)
    cases = replace(before.cases, fault=np.array([fault]), duration_s=np.array([1e-3]))
    faults = tuple(each.lasting(1e-3) for each in study.model.faults)
    with quiet():
        models = detailed_models(study, stock=True)
        system = dynamic_system(replace(study.model, faults=faults), cases, before.intact, models)[0]
        system.PFlow.run()
        if settle_s:
            system.TDS.config.update(tf=settle_s, tstep=0.1, no_tqdm=1, criteria=0)
            assert system.TDS.run(no_summary=True)
            system.j_update(system.exist.pflow_tds)
        system.EIG.run()
    swings = system.EIG.mu[system.EIG.mu.imag > 1]
    least = swings[(swings.real / abs(swings)).argmax()]
    return -least.real / abs(least), least.imag / (2 * np.pi)


def test_damping_is_that_of_andess_eigenvalues():
    study = load_study(
        "system=kundur", "model=detailed", "criteria=planning", "fault.trip=[]", "fault.duration_s=0.02"
    )
    with Evaluator(study, FINE) as evaluator:
        ours = evaluator.evaluate(study.base_dispatch).figures[0]
    ratio, hz = least_damped_eigenvalue(study)
    assert ours[0] == pytest.approx(ratio, abs=0.002)
    assert ours[1] == pytest.approx(hz, abs=0.02)


@pytest.fixture(scope="module")
def npcc():
    each = ",".join(f"{{bus:{row.bus},trip:['{row.trip}']}}" for row in NPCC.itertuples())
    return load_study("system=npcc", "model=detailed", "criteria=planning", f"fault.each=[{each}]")


def test_the_stored_eigenvalues_are_andess(npcc):
    assert least_damped_eigenvalue(npcc, 0, 30.0) == pytest.approx((NPCC.ratio[0], NPCC.hz[0]), rel=2e-3)


@pytest.mark.parametrize(("backend", "within"), [(FINE, 0.001), (SEARCH, 0.003)], ids=["float64", "float32"])
def test_npcc_under_each_outage_has_andess_least_damping(npcc, backend, within):
    x = np.tile(npcc.base_dispatch, (len(NPCC), 1))
    with Evaluator(npcc, backend) as evaluator:
        found = evaluator.evaluate_pairs(x, np.arange(len(NPCC)))
    assert len(NPCC) >= 10 and not found.secure.any()
    np.testing.assert_allclose(found.figures[:, 0], NPCC.ratio, atol=within)


@pytest.mark.parametrize("system", ["ieee39", "kundur"])
def test_along_a_transfer_the_ratio_has_no_jump_and_the_recheck_agrees(system):
    study = load_study(f"system={system}", "model=detailed", "criteria=planning")
    towards = np.where(study.integers, study.base_dispatch, study.sample(1)[0])
    x = study.base_dispatch + np.linspace(0, 0.1, 48)[:, None] * (towards - study.base_dispatch)
    with Evaluator(study, SEARCH) as search, Evaluator(study, FINE) as recheck:
        coarse, fine = (each.evaluate(x).figures[:, 0] for each in (search, recheck))
        assert search.evaluate(x[[7]]).figures[0, 0] == pytest.approx(coarse[7], abs=1e-9)
    assert fine.min() > 0.03
    assert np.abs(np.diff(fine)).max() < 0.02 * fine.min()
    np.testing.assert_allclose(coarse, fine, rtol=0.03)  # float32 scatters about it


def test_damping_catches_what_slips_after_the_window():
    x = load_study().sample(1500)
    paper, later, damped = (
        Evaluator(load_study(*words), BackendSpec("cpu")).evaluate(x)
        for words in ((), ("criteria.window_s=30",), ("criteria.damping.ratio=0.03", "criteria.window_s=9.3"))
    )
    slips_later = paper.secure & (later.slip_s > 9.3)
    assert slips_later.any() and not damped.secure[slips_later].any()
