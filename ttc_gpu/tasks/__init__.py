"""One file a task. Each has `run(config, out, screen) -> Result` and is imported only when chosen."""

from importlib import import_module
from types import ModuleType

from ttc_gpu.errors import InputError, nearest

TASKS = ("optimize", "evaluate", "verify")


def find_task(name: str) -> ModuleType:
    if name not in TASKS:
        raise InputError(f"task: unknown task {name!r}{nearest(name, TASKS)}. Choose from {', '.join(TASKS)}")
    return import_module(f"{__name__}.{name}")
