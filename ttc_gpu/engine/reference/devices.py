"""A program of devices on tensors, with a dense network."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ttc_gpu.arrays import Complexes, Floats, Ints
from ttc_gpu.engine.network.admittance import BusTotals
from ttc_gpu.engine.reference.watch import Watch
from ttc_gpu.engine.transient.device_start import DeviceStart, DeviceStarter
from ttc_gpu.engine.transient.network_iteration import settled
from ttc_gpu.engine.transient.stepping import AGREED_PU, RAMP, extrapolations, stepped
from ttc_gpu.engine.types import START_TOLERANCE, UNMOVED, DeviceSet, Model
from ttc_gpu.models.interpret import Interpreter, own_shunts, started
from ttc_gpu.models.program import RECORDED


def start_margins(slack: Floats, base_slack: Floats) -> tuple[Floats, Ints]:
    """The least room, or the total of what is missed, and the limit with the least."""
    room = np.c_[slack + START_TOLERANCE, np.full(len(slack), np.inf)]
    room[:, :-1][(np.abs(slack - base_slack) < UNMOVED) & (slack + START_TOLERANCE >= 0)] = np.inf
    room[np.isnan(room)] = np.inf
    missed, least = np.minimum(room, 0).sum(axis=1), room.min(axis=1)
    return np.where(missed < 0, missed, least), np.where(least < np.inf, room.argmin(axis=1), -1)


class DeviceRun:
    def __init__(
        self, model: Model, devices: DeviceSet, starter: DeviceStarter, tensor: Callable[[np.ndarray], Tensor]
    ) -> None:
        self._model, self._devices, self._starter, self._tensor = model, devices, starter, tensor
        program = devices.program
        self._drive, self._couple, self._respond = (
            Interpreter(each, torch, tensor) for each in (program.drive, program.couple, program.respond)
        )
        self._coupled, self._ahead = tensor(program.coupled_buses), extrapolations().tolist()
        weights, self._steps_s = starter.weights(devices.decay)
        self._weights = tensor(weights.swapaxes(1, 2))
        self._slots = {
            name: program.slots(name, model.grid.machines.generator) for name in (*RECORDED, "online")
        }

    def __call__(
        self,
        start: DeviceStart,
        fault: Ints,
        impedances: Callable[[int, Complexes], Tensor],
        samples: Floats | None,
    ) -> tuple[Tensor, Tensor, Watch, Floats, Ints, list[Tensor]]:
        """`impedances(stage, shunts)` is [B, N, sites].

        Returns sound, unsolved, the watch, the start's margins, and any curves that the model watches more
        in.
        """
        model, program, tensor = self._model, self._devices.program, self._tensor
        at_rest, at_buses = (
            started(program, start.p, start.q, start.v),
            BusTotals(program.site_bus, start.vm.shape[1]),
        )
        margin, limit = start_margins(at_rest["slack"], self._devices.base_slack)
        # A rotor starts within half a turn of its bus, however far that is from the slack.
        ahead = at_rest["signal"][:, self._slots["delta"]] - start.va[:, model.grid.machine_bus]
        turns = tensor(2 * np.pi * np.round(ahead / (2 * np.pi)))
        memory, slots = (
            {name: tensor(array) for name, array in each.items()} for each in (at_rest, self._slots)
        )
        is_on = tensor(start.online[:, 0][:, model.grid.machines.generator]) > 0
        first = torch.where(is_on, memory["signal"][:, slots["delta"]] - turns, torch.nan)
        watch, recorded = Watch.of(first, model.start_s), []

        guess, unsolved = tensor(start.v), torch.zeros_like(watch.slipped)
        curves = []
        tolerance = AGREED_PU[str(turns.dtype).removeprefix("torch.")]

        def resulting(impedance: Tensor, guess: Tensor) -> Tensor:
            memory["bus"] = torch.view_as_real(guess).flatten(1)
            self._couple(memory)
            return (impedance @ torch.complex(memory["source_re"], memory["source_im"])[:, :, None])[:, :, 0]

        for stage in range(start.steps.shape[1]):
            own = at_buses(own_shunts(program, at_rest) * start.online[:, stage])
            solve, recent = partial(resulting, impedances(stage, start.shunt[:, stage] + own)), [guess] * 3
            running = ~watch.slipped & ~unsolved & tensor(~(margin < 0))
            memory["signal"][:, tensor(program.slots("online"))] = tensor(start.online[:, stage])
            steps = np.where(margin < 0, 0, start.steps[:, stage])
            judged = tensor(self._starter.stages.judged[fault, stage])
            shorted = tensor(self._starter.stages.shorted[fault, stage])
            own_steps, stretch = tensor(steps), tensor(start.stretch[:, stage])
            past, h = [torch.zeros_like(memory["state"])] * 2, torch.zeros_like(stretch)
            for step in range(int(steps.max()) + 1):
                self._drive(memory)
                if program.couple:
                    v, guess, missed = settled(solve, guess, self._coupled, running, tolerance, torch)
                    unsolved, recent = unsolved | missed, [v, *recent[:2]]
                else:
                    v = solve(guess)
                memory["bus"] = torch.view_as_real(v).flatten(1)
                self._respond(memory)
                signal = memory["signal"]
                delta = torch.where(
                    signal[:, slots["online"]] > 0, signal[:, slots["delta"]] - turns, torch.nan
                )
                watch = watch if step or stage else watch.switched(torch.full_like(v.real, torch.inf))
                watch = watch if step else watch._replace(vm=v.abs())
                watch = watch.after(h, delta, v.abs(), model.dip_pu, model.stop_rad, judged)
                if model.watches_more:
                    curves.append(
                        (h, torch.full_like(h, stage), delta, signal[:, slots["speed"]], watch.vm, shorted)
                    )
                if samples is not None:
                    others = (signal[0, slots[name]] for name in RECORDED[1:])
                    recorded.append(torch.cat([watch.vm[0], delta[0], *others]))

                running, row = (
                    (step < own_steps) & ~watch.slipped & ~unsolved,
                    stage * len(RAMP) + min(step, len(RAMP) - 1),
                )
                x, h = memory["state"], torch.where(running, stretch * self._steps_s[row], 0)
                moved, forcing = stepped(x, memory["rate"], past, self._weights[row], stretch[:, None])
                moved = torch.maximum(torch.minimum(moved, memory["high"]), memory["low"])
                memory["state"], past = torch.where(running[:, None], moved, x), [forcing, past[0]]
                if program.couple:
                    ahead = sum(
                        weight * each
                        for weight, each in zip(self._ahead[row % len(RAMP)], recent, strict=True)
                    )
                    guess = torch.where(running[:, None], ahead, guess)
                if running.is_cpu and not running.any():  # on a device, looking would stall its queue
                    break
        if samples is not None:
            samples[: len(recorded)] = torch.stack(recorded).cpu().numpy()
        return (
            memory["state"].sum(dim=1).isfinite(),
            unsolved,
            watch,
            margin,
            limit,
            [torch.stack(each, dim=1) for each in zip(*curves, strict=True)],
        )
