"""The `surrogate` config group."""

from dataclasses import dataclass

from ttc_gpu.errors import InputError, nearest

NAMES = ("logistic", "none")


@dataclass
class SurrogateSpec:
    name: str = "logistic"
    model: str | None = None  # a file from task=train to start from
    false_rejections: float = 0.6  # the share of secure offspring that may be rejected
    audit: float = 0.03  # the share of rejections that is simulated all the same
    weigh_by_gain: bool = True  # false: reject by the chance of being secure alone
    use: str = "auto"  # it stands aside where it cannot save time; or always
    margins: bool = False  # learn each contingency's margin, and so choose among a list

    def check(self) -> None:
        if self.use not in ("auto", "always"):
            raise InputError(f"surrogate.use: must be auto or always, not {self.use!r}")
        if self.name not in NAMES:
            raise InputError(f"surrogate.name: unknown classifier {self.name!r}{nearest(self.name, NAMES)}")
        if not 0 < self.false_rejections < 1:
            raise InputError(
                f"surrogate.false_rejections: must be between 0 and 1, not {self.false_rejections}"
            )
        if not 0 < self.audit <= 1:
            raise InputError(f"surrogate.audit: must be above 0 and at most 1, not {self.audit}")
        if self.name == "none" and self.model is not None:
            raise InputError("surrogate.model: surrogate=none would not use it")
