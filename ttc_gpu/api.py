"""The Python API."""

from pathlib import Path

from ttc_gpu.config import load_config
from ttc_gpu.study.study import Study
from ttc_gpu.tasks.study import study_of


def load_study(*overrides: str, config_dir: str | Path | None = None) -> Study:
    return study_of(load_config(overrides, config_dir))
