"""The power flow with controls, dense and in float64. engine/power_flow/regulation.py has the method."""

import torch
from torch import Tensor

from ttc_gpu.engine.power_flow.regulation import (
    BEYOND_PU,
    ITERATIONS,
    NEAR_PU,
    OFF_SET_POINT_PU,
    STICKS_FROM,
    STICKS_WITHIN_PU,
    STIFFNESS,
    Balance,
    Regulation,
)
from ttc_gpu.engine.reference.power_flow import power_terms


def balance(
    y: Tensor, problem: Balance, regulation: Regulation, slack: int, tolerance: float
) -> tuple[Tensor, ...]:
    """`y` [B, N, N] holds the shunts. Returns converged [B], and vm, va, p, q [B, N]."""
    by_plant = regulation.v_set if problem.v_set is None else problem.v_set[:, regulation.target]
    arrays = vars(problem) | {"v_set": by_plant, "target": regulation.target, "alone": regulation.alone}
    own = {name: torch.tensor(array, device=y.device) for name, array in arrays.items()}
    target, v_set, alone = own["target"], own["v_set"], own["alone"]
    vm, va, weight, size = own["vm"], own["va"], own["weight"], y.shape[1]
    low, high = (torch.where(weight > 0, own[name], 0) for name in ("q_low", "q_high"))
    buses = torch.arange(size, device=y.device)
    has_p, at_target, together = (
        buses != slack,
        (target[:, None] == buses).double(),
        (target[:, None] == target).double(),
    )

    # A bus with no plant is one that is held at 0 Mvar.
    error, fixed = v_set - vm[:, target], high - low < BEYOND_PU
    under, over = (
        ((error > OFF_SET_POINT_PU) & high.isfinite()) | fixed,
        (error < -OFF_SET_POINT_PU) & low.isfinite(),
    )
    mode = torch.where(under, 1, -over.double())
    for iteration in range(ITERATIONS + 1):
        terms, drawn, error = power_terms(y, vm, va), own["current"] * vm, v_set - vm[:, target]
        network = terms.sum(dim=2)
        s = network + drawn
        output, missing_p = s.imag - own["q_set"], has_p * (own["p_set"] - s.real)
        changed = torch.zeros_like(mode[:, 0], dtype=torch.bool)
        within = BEYOND_PU if iteration < STICKS_FROM else STICKS_WITHIN_PU
        for again in (False, True):
            free, end = mode == 0, torch.where(mode > 0, high, low)
            free_weight = (free * weight) @ together
            share = weight * ((free * output) @ together) / free_weight.clamp(min=1e-300)
            missing_q = torch.where(free, share, end) - output
            mismatch = (missing_p.abs() + missing_q.abs() + free * error.abs()).sum(dim=1)
            if not again:
                reached = (output > high + BEYOND_PU).double() - (output < low - BEYOND_PU).double()
                leaves = (mode * torch.where(free_weight > 0, share - end, error) < -within) & ~fixed
                now = torch.where(
                    (mismatch < NEAR_PU)[:, None], torch.where(free, reached, mode * ~leaves), mode
                )
                changed, mode = (now != mode).any(dim=1), now
        converged = (mismatch < tolerance) & ~changed
        active = ~converged & mismatch.isfinite()
        if iteration == ITERATIONS or (active.is_cpu and not active.any()):
            break

        kept = ~(free & alone)
        gain = torch.where(kept, free * weight * STIFFNESS, 1)
        slopes = torch.cat([1j * (torch.diag_embed(network) - terms), torch.diag_embed(s) + terms], dim=2)
        jacobian = torch.cat([has_p[:, None] * slopes.real, kept[:, :, None] * slopes.imag], dim=1)
        jacobian[:, slack, slack] = 1
        jacobian[:, size:, size:] += (gain * vm[:, target])[:, :, None] * at_target
        step = torch.linalg.solve_ex(
            jacobian, torch.cat([missing_p, kept * missing_q + gain * error], dim=1)
        ).result
        step = torch.where(active[:, None], step, 0)
        va, vm = va + step[:, :size], vm * (1 + step[:, size:])
    return converged, vm, va, s.real, s.imag
