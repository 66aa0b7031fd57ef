"""What every search offers: ask and tell on plain arrays."""

from typing import Protocol

import numpy as np

from .archive import Archive


class Search(Protocol):
    """Call `propose` and `absorb` in turn; `archive` may be read at any time."""

    @property
    def archive(self) -> Archive:
        """Every feasible non-dominated point absorbed so far."""

    def propose(self, limit: int) -> np.ndarray:
        """From 1 to `limit` points to evaluate, (rows, variables). The start population comes first."""

    @property
    def can_be_screened(self) -> bool:
        """Whether the rows last proposed may be absorbed as infeasible on a classifier's word."""

    def prospects(self, f: np.ndarray, violation: np.ndarray, settled: np.ndarray) -> np.ndarray:
        """What each proposed row could gain, given lower bounds on violations; 0 if nothing."""

    def absorb(self, f: np.ndarray, violation: np.ndarray) -> None:
        """Take the objectives (rows, objectives) and total violation (rows,) of the rows last proposed."""


def check_proposal(limit: int, awaited: int) -> None:
    if limit < 1:
        raise ValueError(f"limit must be at least 1, not {limit}")
    if awaited:
        raise RuntimeError(f"absorb the {awaited} rows last proposed before proposing more")


def clean_results(
    f: np.ndarray, violation: np.ndarray, awaited: int, objectives: int
) -> tuple[np.ndarray, np.ndarray]:
    """Copies free of NaN, in which infeasible rows have infinite objectives and so can never look good.

    A row with a NaN violation, or with none but objectives that are not finite, is infinitely infeasible.
    """
    if not awaited:
        raise RuntimeError("no proposed rows are waiting for results")
    f, violation = np.asarray(f, dtype=float), np.asarray(violation, dtype=float)
    if f.shape != (awaited, objectives) or violation.shape != (awaited,):
        raise ValueError(
            f"expected objectives of shape {(awaited, objectives)} and violations of shape {(awaited,)}, "
            f"not {f.shape} and {violation.shape}"
        )
    feasible = (violation <= 0) & np.isfinite(f).all(axis=1)
    violation = np.where(violation > 0, violation, np.where(feasible, 0.0, np.inf))
    return np.where(feasible[:, None], f, np.inf), violation
