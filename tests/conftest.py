import pytest

from ttc_gpu.engine import gpu


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and (obstacle := gpu.why_no_gpu()):
        pytest.skip(f"needs a CUDA device: {obstacle}")
