"""Margins for the limits that give no warning: a pole slip, the nose of a power flow, a dip time that jumps.

On the secure side such a check is flat, or steep only at the last. On the failing side it is graded, as a
later slip is a smaller violation, and its gradient there is the boundary's normal. So the margin that warns
is the distance to the boundary's tangent plane. It is linear, and passes through zero where the check fails.
"""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats
from ttc_gpu.engine import Status
from ttc_gpu.front.climb.linearisation import slopes_at
from ttc_gpu.front.climb.readings import Depth, Reading, Task, Terrain
from ttc_gpu.security.sensitivities import differences

RAY = np.arange(1, 11) / 8  # shares of the step that failed
SIDEWAYS, ALONG, HALVINGS = 0.02, 0.25, 10  # the first two are shares of that step
ALIKE = 0.98  # the cosine from which a new plane takes an old one's place


@dataclass(frozen=True, eq=False)
class Tangents:
    """normals @ z <= offsets, for z = x / Terrain.units. The largest term of each normal is 1."""

    normals: Floats
    offsets: Floats

    @classmethod
    def none(cls, controls: int) -> "Tangents":
        return cls(np.zeros((0, controls)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.offsets)

    def margins(self, z: Floats) -> Floats:
        return self.offsets - self.normals @ z

    def unlike(self, normal: Floats) -> Flags:
        sizes = np.linalg.norm(self.normals, axis=1) * np.linalg.norm(normal)
        return self.normals @ normal < ALIKE * sizes


def tangent(terrain: Terrain, x: Floats, failing: Floats, fault: int, column: int) -> Task[Tangents | None]:
    """Of the boundary between two dispatches. None if it does not face the way from one to the other."""
    study, way, in_swing = terrain.study, failing - x, column >= terrain.first_swing
    depth, columns = (Depth.SWING, slice(terrain.first_swing, None)) if in_swing else (Depth.STEADY, [column])
    if not in_swing and terrain.of_the_solver[column]:  # one power flow fails a little before the other
        columns = np.flatnonzero(terrain.of_the_solver[: terrain.first_swing])

    def least(reading: Reading) -> Floats:
        worst = reading.margins[:, columns].min(axis=1)
        return np.where(reading.status == Status.SLIPPED, reading.margins[:, terrain.angle], worst) if in_swing else worst

    ray = (x + RAY[:, None] * way).clip(study.lower, study.upper)
    reading = yield terrain.ask(depth, ray, fault)
    fails = least(reading) < 0
    if not fails.any():
        return None
    first = int(fails.argmax())
    edge = ray[first - 1] if first else x
    beyond = first + int(first + 1 < len(ray) and fails[first + 1])
    near, steps = yield from slopes_at(terrain, ray[beyond], fault, depth)
    values = np.where(near.status == near.status[0], least(near), np.nan)
    normal = -differences(values[None, :, None], steps)[0, 0]
    if terrain.of_the_solver[column] and not (in_swing and normal.any()):
        # A solver that gives up grades nothing, so see how far the edge moves with each control.
        side = SIDEWAYS * np.abs(way / terrain.units).max() * np.where(edge > (study.lower + study.upper) / 2, -1, 1)
        starts = edge + np.eye(len(x) + 1, len(x), -1) * side * terrain.units * (study.upper > study.lower)
        low, high = np.full((2, len(starts)), [[-ALONG], [RAY[0] + ALONG]])
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            fails = least((yield terrain.ask(depth, starts + middle[:, None] * way, fault))) < 0
            low, high = np.where(fails, low, middle), np.where(fails, middle, high)
        normal = (low[0] - low[1:]) / side
    if not normal @ (way / terrain.units) > 0:
        return None
    normal = normal / np.abs(normal).max()
    return Tangents(normal[None], np.array([normal @ (edge / terrain.units)]))
