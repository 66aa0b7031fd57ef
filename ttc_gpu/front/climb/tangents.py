"""Margins for the limits that give no warning: a pole slip, the nose of a power flow, a dip time that jumps.

On the secure side such a check is flat, or steep only at the last. On the failing side it is graded, as a
later slip is a smaller violation, and its gradient there is the boundary's normal. So the margin that warns
is the distance to the boundary's tangent plane. It is linear, and passes through zero where the check fails.
"""

from dataclasses import dataclass

import numpy as np

from ttc_gpu.arrays import Flags, Floats, Ints
from ttc_gpu.engine import Status
from ttc_gpu.front.climb.linearisation import slopes_at
from ttc_gpu.front.climb.readings import Depth, Reading, Task, Terrain
from ttc_gpu.security.sensitivities import differences, nudged

RAY = np.arange(1, 11) / 8  # shares of the step that failed, and then of the part of it with the edge
SIDEWAYS, ALONG, HALVINGS = 0.02, 0.25, 10  # the first two are shares of that step
ALIKE = 0.98  # the cosine from which a new plane takes an old one's place


@dataclass(frozen=True, eq=False)
class Tangents:
    """normals @ z <= offsets, for z = x / Terrain.units. The largest term of each normal is 1."""

    normals: Floats
    offsets: Floats
    fault: Ints  # the contingency and the column of the check behind each
    column: Ints

    @classmethod
    def none(cls, controls: int) -> "Tangents":
        return cls(np.zeros((0, controls)), np.zeros(0), *np.zeros((2, 0), dtype=np.int64))

    def __len__(self) -> int:
        return len(self.offsets)

    def margins(self, z: Floats) -> Floats:
        return self.offsets - self.normals @ z

    def unlike(self, normal: Floats) -> Flags:
        sizes = np.linalg.norm(self.normals, axis=1) * np.linalg.norm(normal)
        return self.normals @ normal < ALIKE * sizes


@dataclass(frozen=True, eq=False)
class Edge:
    tangent: Tangents | None  # None if it does not face the way that the step took
    is_cliff: bool  # the first check to fail is the rotor angle, or a solver gives up


def edge_between(terrain: Terrain, x: Floats, failing: Floats, fault: int, column: int) -> Task[Edge]:
    """`column` is of the check that fails; of the swing's, any that fails sooner takes its place."""
    study, way, in_swing = terrain.study, failing - x, column >= terrain.first_swing
    is_watched = np.arange(len(terrain.of_the_solver)) >= terrain.first_swing
    if not in_swing:
        is_watched = ~is_watched & terrain.of_the_solver & terrain.of_the_solver[column]
        is_watched[column] = True
    depth, columns = Depth.SWING if in_swing else Depth.STEADY, np.flatnonzero(is_watched)

    def worst(reading: Reading) -> tuple[Ints, Floats]:
        own = columns[reading.margins[:, columns].argmin(axis=1)]
        own[reading.status == Status.SLIPPED] = terrain.angle
        return own, reading.margins[np.arange(len(own)), own]

    inside, outside, ends = x, failing, []
    for _ in range(2):
        ray = (inside + RAY[:, None] * (outside - inside)).clip(study.lower, study.upper)
        causes, margins = worst((yield terrain.ask(depth, ray, fault)))
        if not (margins < 0).any():
            return Edge(None, False)
        first = int((margins < 0).argmax())
        inside, outside, cause = ray[first - 1] if first else inside, ray[first], causes[first]
        ends.append(ray[first + int((margins[first + 1 : first + 2] < 0).any())])
    is_cliff = bool(terrain.of_the_solver[cause] or (in_swing and cause == terrain.angle))

    # Just beyond a slip the run lingers, and its slopes are noise.
    near, steps = yield from slopes_at(terrain, ends[0 if is_cliff else 1], fault, depth)
    margins = np.where(near.status == near.status[0], worst(near)[1], np.nan)
    normal = -differences(margins[None, :, None], steps)[0, 0]
    if not normal.any():
        # A solver that gives up grades nothing, so see how far the edge moves with each control.
        starts, steps = nudged(
            study, inside[None], SIDEWAYS * np.abs(way / terrain.units).max() * terrain.units / study.span
        )
        low, high = np.full((2, len(x) + 1), [[-ALONG], [ALONG]])
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            fails = worst((yield terrain.ask(depth, starts[0] + middle[:, None] * way, fault)))[1] < 0
            low, high = np.where(fails, low, middle), np.where(fails, middle, high)
        normal = -differences(low[None, :, None], steps / terrain.units)[0, 0]
    if not normal @ (way / terrain.units) > 0:
        return Edge(None, is_cliff)
    normal = normal[None] / np.abs(normal).max()
    offset = normal @ (inside / terrain.units)
    return Edge(Tangents(normal, offset, np.array([fault]), np.array([cause])), is_cliff)
