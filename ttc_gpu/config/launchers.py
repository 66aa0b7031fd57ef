"""How a sweep shares out cores and GPUs under each of Hydra's launchers."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib.util import find_spec

from omegaconf import DictConfig, OmegaConf

from ttc_gpu.engine.gpu import gpu_count
from ttc_gpu.engine.settings import BackendSpec, usable_cores
from ttc_gpu.errors import InputError

EXTRAS = {"joblib": "joblib", "ray": "ray", "submitit_local": "submitit", "submitit_slurm": "submitit"}
SLURM_CPUS = 4


@dataclass(frozen=True)
class Share:
    overrides: list[str] = field(default_factory=list)  # for Hydra
    threads: int | None = None  # of one job
    gpus: int | None = None  # of this machine, taken in turn; 0 is none, and None leaves it to the scheduler

    def of_job(self, backend: BackendSpec, number: int) -> BackendSpec:
        backend = replace(backend, threads=backend.threads or self.threads)
        if self.gpus == 0 and backend.name == "auto":
            return replace(backend, name="cpu")
        return (
            replace(backend, device=f"cuda:{number % self.gpus}")
            if self.gpus and _wants_gpu(backend)
            else backend
        )


def require_launcher(overrides: Sequence[str]) -> None:
    for key, _, name in (word.partition("=") for word in overrides):
        if key == "hydra/launcher" and name in EXTRAS:
            extra = EXTRAS[name]
            if not (find_spec("hydra_plugins") and find_spec(f"hydra_plugins.hydra_{extra}_launcher")):
                raise InputError(
                    f'launcher={name}: not installed; run pip install ".[{extra}]" in the checkout'
                )


def _wants_gpu(backend: BackendSpec) -> bool:
    return backend.name == "auto" or backend.device == "cuda"


def share_out(hydra: DictConfig, backend: BackendSpec, jobs: int) -> Share:
    name, launcher = hydra.runtime.choices["hydra/launcher"], hydra.launcher
    if name == "ray":
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        cpus = OmegaConf.select(launcher, "ray.remote.num_cpus") or backend.threads or 1
        overrides = [f"++hydra.launcher.ray.remote.num_cpus={cpus}"]
        if not launcher.ray.init.get("address") and "include_dashboard" not in launcher.ray.init:
            overrides.append("++hydra.launcher.ray.init.include_dashboard=false")
        return Share(
            overrides, max(int(cpus), 1), None if OmegaConf.select(launcher, "ray.remote.num_gpus") else 0
        )
    if name == "submitit_slurm":
        cpus = launcher.cpus_per_task or backend.threads or SLURM_CPUS
        return Share([f"hydra.launcher.cpus_per_task={cpus}"], cpus)
    if name not in ("joblib", "submitit_local"):
        return Share()

    cores, gpus = usable_cores(), gpu_count() if _wants_gpu(backend) else 0
    asked = launcher.n_jobs if name == "joblib" and launcher.n_jobs > 0 else None
    workers = min(asked or max(cores // (backend.threads or 1), 1), gpus or jobs, jobs)
    overrides = [f"hydra.launcher.n_jobs={workers}"] if name == "joblib" else []
    if gpus or name == "submitit_local":  # which would start every job at once
        overrides.append(f"hydra.sweeper.max_batch_size={workers}")
    if name == "submitit_local" and gpus:
        overrides.append(f"hydra.launcher.gpus_per_node={gpus}")
    return Share(overrides, max(cores // workers, 1), gpus or None)
