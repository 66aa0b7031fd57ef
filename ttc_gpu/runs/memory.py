"""Whether a job fits in memory, judged before it starts. The estimates are rough, and on the low side."""

from contextlib import suppress
from pathlib import Path

import psutil

from ttc_gpu.config import RunConfig
from ttc_gpu.engine.settings import usable_cores
from ttc_gpu.errors import InputError
from ttc_gpu.limits.screen import is_screened
from ttc_gpu.study.study import Study

SEARCHES = ("optimize", "limits", "scenarios", "compare", "sensitivity")
# Measured on ACTIVSg2000 and ACTIVSg10k: a thread's kernels, and its share of the rows in work
BYTES_A_BUS, BYTES_A_BUS_WITH_DEVICES = 15_000, 25_000
LIBRARY_BYTES, LISTED_BYTES = 150e6, 10_000  # of those loaded later, for figures; of a contingency
DENSE_BYTES = 160  # for each pair of buses, in one row of the Torch engines
ROW_BYTES, CONTROL_BYTES = 160, 8  # of an evaluation
SCANNED_BYTES = 300  # of a contingency at a point of a transfer
CGROUP = Path("/sys/fs/cgroup")


def free_bytes() -> float:
    """The least that the machine, the process's limits and its container leave."""
    process, free = psutil.Process(), [float(psutil.virtual_memory().available)]
    for limit, used in (("RLIMIT_DATA", "data"), ("RLIMIT_AS", "vms")):
        with suppress(AttributeError):  # Windows and macOS lack these
            if (most := process.rlimit(getattr(psutil, limit))[0]) != psutil.RLIM_INFINITY:
                free.append(most - getattr(process.memory_info(), used))
    with suppress(OSError, ValueError):  # "max" is no limit
        free.append(int((CGROUP / "memory.max").read_text()) - process.memory_info().rss)
    return min(free)


def needs(config: RunConfig, study: Study) -> dict[str, float]:
    """Bytes, by what takes them and how to take fewer."""
    buses, faults, threads = (
        len(study.grid.buses),
        len(study.model.faults),
        usable_cores(config.backend.threads),
    )
    each = BYTES_A_BUS_WITH_DEVICES if study.model.devices else BYTES_A_BUS
    found: dict[str, float] = {
        f"{threads} threads on {buses:,} buses; lower backend.threads": threads * buses * each
    }
    found[f"the libraries, and a list of {faults:,}; cut it"] = LIBRARY_BYTES + faults * LISTED_BYTES
    if config.backend.name in ("torch", "triton") and config.backend.device == "cpu":
        found[f"the dense matrices of backend={config.backend.name}; use backend=cpu"] = (
            DENSE_BYTES * buses**2
        )
    row = ROW_BYTES + CONTROL_BYTES * len(study.controls)
    task = config.task
    if task == "bottlenecks":
        task = "optimize" if config.source is None else "transfer"
    if task in SEARCHES:
        points = config.certify.points
        found["the search's history; lower evaluations or seeds"] = row * config.evaluations * config.seeds
        pairs = f"{points:,} points under {faults:,} contingencies; lower certify.points, or cut the list"
        found[pairs] = points * faults * (ROW_BYTES if study.model.steady else 2 * row)
    if task == "transfer" and not is_screened(study, config.screen):
        scan = f"{faults:,} contingencies at every point; lower transfer.points, or use screen=true"
        found[scan] = config.transfer.points * faults * SCANNED_BYTES
    return found


def require_memory(config: RunConfig, study: Study) -> None:
    parts = needs(config, study)
    if (total := sum(parts.values())) > (free := free_bytes()):
        raise InputError(
            f"this job needs about {total / 2**30:,.1f} GB more, and {max(free, 0) / 2**30:,.1f} GB is free. "
            f"Most is for {max(parts, key=parts.__getitem__)}"
        )
