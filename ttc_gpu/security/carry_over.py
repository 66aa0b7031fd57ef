"""The existing violations of a study, as they stand in the same study with upgrades."""

from dataclasses import replace

from ttc_gpu.criteria.base import Criterion
from ttc_gpu.criteria.checks import Checks
from ttc_gpu.study.existing import Existing, Violation
from ttc_gpu.study.study import Study


def carried_over(existing: Existing, surveyed: Study, upgraded: Study) -> Existing:
    """An allowance is a share of its limit, so it must not grow with that. What is cured has none left."""
    places: dict[object, tuple[Criterion, Criterion, int, int]] = {}
    for old, new in zip(Checks(surveyed).criteria, Checks(upgraded).criteria, strict=True):
        own = {key: n for n, key in enumerate(new.keys)}
        places |= {key: (new, old, n, own[key]) for n, key in enumerate(old.keys) if key in own}

    def carried(violation: Violation) -> Violation | None:
        if violation.key not in places:
            return violation
        new, old, index, own = places[violation.key]
        moved = new.with_limit_of(old, index, own, violation)
        return moved if moved is violation or min(moved.margin, moved.long_run_margin) < 0 else None

    exact, rough = (tuple(filter(None, map(carried, each))) for each in (existing.violations, existing.rough))
    return replace(existing, violations=exact, rough=rough, is_of_this_case=False)
