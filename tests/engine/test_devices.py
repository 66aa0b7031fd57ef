"""What can be shown of the GPU path without one, and the tests that need one."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from ttc_gpu import Evaluator, InputError, load_study
from ttc_gpu.engine import BackendSpec, choose, gpu, make_engine
from ttc_gpu.engine.reference import TorchEngine, graphs
from ttc_gpu.engine.reference import engine as reference


@pytest.fixture(scope="module")
def study():
    return load_study("criteria.window_s=1")


class HostTensors(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls, self.stray = 0, set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.calls += 1
        result = function(*args, **(kwargs or {}))
        # A Python number is wrapped as a host tensor of no dimensions, and goes in as a kernel argument.
        if any(
            isinstance(t, torch.Tensor) and t.is_cpu and t.ndim for t in tree_leaves((args, kwargs, result))
        ):
            self.stray.add(function.__name__.split(".")[0])
        return result


def test_no_host_tensor_and_no_sync_between_upload_and_download():
    """A meta tensor has no values, so any wait for one raises."""
    study = load_study("criteria.window_s=0.3")
    cases = study.cases(study.sample(3))
    host, meta = (TorchEngine(study.model, BackendSpec("torch", device=name)) for name in ("cpu", "meta"))
    start = host.initialise(cases, host.power_flow(cases).intact)
    with HostTensors() as seen:
        results = (
            meta.newton(cases, meta.schedule.vm, meta.schedule.va, 2),
            meta.integrate(start, cases.fault),
        )
    assert seen.calls > 1000 and seen.stray <= {"lift_fresh", "_to_copy"}  # the uploads
    assert all(tensor.is_meta for tensor in tree_leaves(results))


def test_steps_in_place_as_a_graph_replays_them_change_nothing(study, monkeypatch):
    x = study.sample(6)
    eager = Evaluator(study, BackendSpec("torch")).evaluate(x)
    monkeypatch.setattr(graphs, "capture", lambda work: work() or work)
    monkeypatch.setattr(reference, "repeat", graphs.replay)
    replayed = Evaluator(study, BackendSpec("torch")).evaluate(x)
    np.testing.assert_array_equal(replayed.angle_spread_deg, eager.angle_spread_deg)
    np.testing.assert_array_equal(replayed.dip_s, eager.dip_s)


@pytest.mark.parametrize("room", [3, 0])
def test_out_of_memory_halves_the_chunk_and_goes_on(study, room, monkeypatch):
    evaluator, x, integrate = Evaluator(study, BackendSpec("torch")), study.sample(13), TorchEngine.integrate
    expected = evaluator.evaluate(x)

    def cramped(self, start, fault, samples):
        if len(fault) > room:
            raise torch.OutOfMemoryError
        return integrate(self, start, fault, samples)

    monkeypatch.setattr(TorchEngine, "integrate", cramped)
    if not room:
        with pytest.raises(InputError, match="too little free memory"):
            evaluator.evaluate(x)
        return
    np.testing.assert_allclose(evaluator.evaluate(x).angle_spread_deg, expected.angle_spread_deg, atol=1e-2)
    assert evaluator.engine.chunk_rows == 3


def test_chunks_follow_the_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (2**30, 2**33))
    assert 2**29 < reference.chunk_bytes(torch.device("cuda")) < 2**30


@pytest.mark.parametrize(
    ("states", "chosen", "words"),
    [
        ({"triton": "sound"}, "triton", "agrees with the float64 reference"),
        ({"triton": "crashes", "torch": "sound"}, "torch", "triton was passed over: no compiler"),
        ({"triton": "wrong", "torch": "crashes"}, "cpu", "its swing differs"),
    ],
)
def test_auto_takes_the_first_engine_that_proves_itself(study, states, chosen, words, monkeypatch):
    build = choose._build

    def on_the_host(model, spec):
        if states.get(spec.name) == "crashes":
            raise RuntimeError("no compiler")
        engine = build(model, replace(spec, name="cpu"))
        engine.name = spec.name
        if states.get(spec.name) == "wrong":
            swing = engine.swing
            engine.swing = lambda start, fault: swing(replace(start, p_m=start.p_m * 1.05), fault)
        return engine

    monkeypatch.setattr(gpu, "why_no_gpu", lambda: None)
    monkeypatch.setattr(choose, "_build", on_the_host)
    engine = make_engine(study.model, BackendSpec())
    assert engine.name == chosen and words in engine.reason


def test_without_a_gpu_auto_says_so_and_triton_is_refused(study):
    if gpu.why_no_gpu() is None:
        pytest.skip("this machine has a GPU")
    engine = make_engine(study.model, BackendSpec())
    assert (engine.name, engine.reason) == ("cpu", gpu.why_no_gpu())
    with pytest.raises(InputError, match="backend"):
        make_engine(study.model, BackendSpec("triton"))


@pytest.mark.gpu
def test_cuda_graphs_agree_with_the_host(study):
    x = study.sample(100)
    host, device = (
        Evaluator(study, BackendSpec("torch", device=name)).evaluate(x) for name in ("cpu", "cuda")
    )
    np.testing.assert_allclose(device.angle_spread_deg, host.angle_spread_deg, atol=0.1)
