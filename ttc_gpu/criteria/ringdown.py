"""The least damped swing in a ringdown of rotor angles.

A short-time Fourier transform splits the angles into bands and frames. It is a linear filter, so a mode
exp(s t) stays that mode from frame to frame, and only a few share a band. Each band is read in two ways, and
the least damping of all readings stands:

- By the decay of its energy, which holds for large swings too. Summed by inertia, modes do not beat, as
  their shapes are orthogonal. It sees the largest mode of the band.
- By Prony's method over all machines, which finds a mode under larger ones wherever the swing is linear
  enough to prove it.

A doubtful reading is raised gradually, never dropped, so the result is continuous in the angles.
Shapes count B rows, K samples, M machines, T frames, F bands, and N pairs of a row and a band that swings.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import tau
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ttc_gpu.arrays import Complexes, Flags, Floats, Ints, take
from ttc_gpu.engine.transient.stepping import undistorted
from ttc_gpu.engine.types import FASTEST_SPARE

FRAME_SHARE, FRAME_S, HOPS_A_FRAME = 0.375, (4.0, 7.0), 6  # of the ringdown, but within these lengths
KAISER_BETA = 12.0  # side lobes 90 dB down
BAND_SPACING = 1.4  # over the frame's length, so 0.2 Hz: a mode between two bands shows at 80% in both
BLOCK_VALUES = 800_000  # of the transform, so that a block of rows stays in the cache

# A swing counts in full from its floor up, and not at all under FAINTEST of that.
FAINTEST = 0.2
CLEARANCE = 10.0  # of the floor over rounding noise, and over what leaks in from distant bands
ROUNDING = float(np.finfo(np.float32).eps)  # for every engine, so that all count the same swings
CLEAN_S = 20.0  # in a longer ringdown, that rounding counts for more
# A swing of A radians has harmonics of about this times A^2. They are no modes, and decay unevenly.
HARMONICS = 0.05

CLEAR = 2.0  # times its floor, under which a band's hops weigh less, as rounding begins to show in them
LATE_HOPS = 3.0  # over which the last of a decay is read
TOO_LATE = 2  # frames; in the last ones alone, a limiter's blip looks like the start of a growing swing
SOON_HOPS = 10  # as many as a window of 20 s has
WEAK = (3.0, 30.0)  # times smaller than the largest swing: from the first, an uneven decay is doubted
DOUBT = 2.0  # times its scatter or residual, by which a doubtful reading is raised
MOST_MODES = 6  # of Prony's method, in one band
SPARE_FRAMES = 5  # beyond its order; with fewer it fits anything, and its residual proves nothing
MOST_ITERATIONS, ROOT_TOLERANCE = 50, 1e-6  # of a step, after which a simple root is exact
RIDGE = 1e-9, 0.5  # of a band's energy, and of the rounding noise's amplitude


class Bands(NamedTuple):
    hz: Floats  # [F]
    spacing_hz: float
    hop: int  # in samples
    hop_s: float
    kernel: Floats  # [samples of a frame, 2 F]: real and imaginary parts in turn
    leakage: Floats  # [F, F]: of the first band's swing, how much the second could take for its own


@dataclass(frozen=True, eq=False)
class Frames:
    """Of the N bands that swing."""

    hz: Floats  # [N]
    phasors: Complexes  # [N, T, M], times the root of each machine's share of the inertia
    energy: Floats  # [N, T]
    size: Floats  # [N, T]: the amplitude of the machine that swings most, in radians
    clarity: Floats  # [N, T]: the size over its floor
    height: Floats  # [N, T]: the same, or over the size of harmonics where that is more
    largest: Floats  # [N, T]: the size of the row's largest band
    noise: Floats  # [N]: the energy of float32's rounding


class Readings(NamedTuple):
    """[N, readings of a band] each."""

    decay: Floats  # 1 / s
    hz: Floats
    penalty: Floats  # added to the damping ratio


@lru_cache(maxsize=32)
def _bands(count: int, sample_s: float) -> Bands:
    """For `count` samples, which whole frames cover exactly."""
    wanted = np.clip(FRAME_SHARE * count * sample_s, *FRAME_S) / sample_s
    hop = round(wanted / HOPS_A_FRAME)
    length = count - hop * round((count - wanted) / hop)
    spacing_hz, t_s = BAND_SPACING / (length * sample_s), sample_s * np.arange(length)
    hz = np.arange(spacing_hz, 0.5 / sample_s, spacing_hz)
    # Differenced twice, a frame is blind to an offset and a steady drift.
    tapered = np.kaiser(length - 2, KAISER_BETA) * np.exp(-1j * tau * np.outer(hz, t_s[:-2]))
    kernel = np.diff(np.pad(tapered, ((0, 0), (2, 2))), 2)
    kernel *= 2 / np.abs(np.sum(kernel * np.exp(1j * tau * np.outer(hz, t_s)), axis=1, keepdims=True))

    # Frames cannot tell apart frequencies that differ by 1 / hop.
    probes_hz = np.outer([1, -1], hz[:, None] + spacing_hz * np.linspace(-0.5, 0.5, 9)).ravel()
    gain = np.abs(kernel @ np.exp(1j * tau * np.outer(t_s, probes_hz))) / 2
    gain *= np.abs(probes_hz - hz[:, None]) > 1 / (hop * sample_s) - 1.5 * spacing_hz
    leakage = gain.reshape(len(hz), 2, len(hz), -1).max(axis=(1, 3)).T
    return Bands(hz, spacing_hz, hop, hop * sample_s, np.ascontiguousarray(kernel.T).view(float), leakage)


def least_damping(
    angles: Floats,
    inertia: Floats,
    sample_s: float,
    least_deg: float,
    fastest_hz: float = np.inf,
    step_s: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """The least damping ratio [B] of the swings in `angles` [B, K, M], and that swing's Hz.

    A machine that is off line has the angle NaN. A row with no swing has a ratio of 1 at 0 Hz.
    `fastest_hz` is the grid's fastest electromechanical mode. `step_s` is the step of the Adams-Bashforth
    rule that gave the angles, whose own damping is taken out; 0 for a rule that adds none.
    """
    return least_of(*swings_by_band(angles, inertia, sample_s, least_deg, fastest_hz, step_s))


def least_of(ratios: Floats, frequencies: Floats) -> tuple[Floats, Floats]:
    least = np.arange(len(ratios)), ratios.argmin(axis=1)
    return ratios[least], np.where(ratios[least] < 1, frequencies[least], 0.0)


def swings_by_band(
    angles: Floats,
    inertia: Floats,
    sample_s: float,
    least_deg: float,
    fastest_hz: float,
    step_s: Floats | float,
) -> tuple[Floats, Floats]:
    """As `least_damping`, for each band [B, F]."""
    rows, count, machines = angles.shape
    bands, step_s = _bands(count, sample_s), np.broadcast_to(step_s, rows)
    size = max(BLOCK_VALUES // (machines * bands.kernel.shape[1] * count // bands.hop), 1)
    ratio, hz = np.empty((2, rows, len(bands.hz)))
    for first in range(0, rows, size):
        block = slice(first, first + size)
        swings, frames = _frames(angles[block], inertia, bands, np.radians(least_deg), fastest_hz)
        ratio[block], hz[block] = _least(swings, frames, bands, fastest_hz, step_s[block])
    return ratio, hz


def _least(
    swings: Flags, frames: Frames, bands: Bands, fastest_hz: float, step_s: Floats
) -> tuple[Floats, Floats]:
    row, band = np.nonzero(swings)
    ratios, frequencies = np.ones((2, *swings.shape))
    slowest_hz = bands.spacing_hz / 2  # a frame cannot tell anything slower from a drift

    def keep_least(pairs: Ints, readings: Readings) -> None:
        s = -readings.decay + 1j * tau * np.maximum(readings.hz, slowest_hz)
        # A harmonic is damped as its slower mode is, so the rule's share stops growing at the fastest mode.
        capped = s.real + 1j * np.minimum(s.imag, tau * fastest_hz)
        s += undistorted(capped, step_s[row[pairs], None]) - capped
        ratio = -s.real / np.abs(s) + readings.penalty + 2 * np.maximum(1 - readings.hz / slowest_hz, 0)
        least = np.arange(len(pairs)), ratio.argmin(axis=1)
        lower = ~(ratio[least] >= ratios[row[pairs], band[pairs]])  # so that a NaN leaves its row unchecked
        where = row[pairs][lower], band[pairs][lower]
        ratios[where], frequencies[where] = ratio[least][lower], s.imag[least][lower] / tau

    keep_least(np.arange(len(row)), _energy_decay(frames, bands))
    # Prony's method resolves a whole band's width, so every other band serves.
    alternate = np.flatnonzero(band % 2 == 1)
    keep_least(alternate, _prony(take(frames, alternate), bands))
    return ratios, frequencies


def _frames(
    angles: Floats, inertia: Floats, bands: Bands, least_rad: float, fastest_hz: float
) -> tuple[Flags, Frames]:
    """Which bands swing [B, F], and their frames."""
    on_line = ~np.isnan(angles[:, -1])
    if not on_line.all():
        angles = np.where(on_line[:, None], angles, 0.0)
    weights = on_line * inertia / np.sum(on_line * inertia, axis=1, keepdims=True)
    about_centre = (angles - angles @ weights[:, :, None]) * on_line[:, None]
    windows = sliding_window_view(about_centre, len(bands.kernel), axis=1)[:, :: bands.hop]
    phasors = (windows @ bands.kernel).view(complex)  # [B, T, M, F]

    size = np.abs(phasors).max(axis=2) + 1e-30
    # Angles drift together off nominal frequency, and the larger they are, the coarser their rounding.
    rounding = ROUNDING * np.hypot(np.abs(angles[:, -1]).max(axis=1), 1)
    # Each step's rounding stays in them, and over a long run that sum stirs the modes.
    rounding *= max(angles.shape[1] * bands.hop_s / bands.hop / CLEAN_S, 1)
    floor = np.maximum(
        np.hypot(least_rad, CLEARANCE * rounding)[:, None, None], CLEARANCE * (size @ bands.leakage)
    )
    largest = size.max(axis=2)
    harmonics = np.maximum(
        floor, HARMONICS * largest[:, :, None] ** 2 * (bands.hz > FASTEST_SPARE * fastest_hz)
    )
    swings = ~(size <= FAINTEST * harmonics).all(axis=1)  # or holds a NaN
    row, band = np.nonzero(swings)
    own = phasors[row, :, :, band]
    own *= np.sqrt(weights)[row, None]
    size, floor, harmonics = (each[row, :, band] for each in (size, floor, harmonics))
    energy = np.vecdot(own, own).real + 1e-60
    return swings, Frames(
        bands.hz[band], own, energy, size, size / floor, size / harmonics, largest[row], rounding[row] ** 2
    )


def _energy_decay(frames: Frames, bands: Bands) -> Readings:
    """Over all the hops in which a band stands above its floor, and over the last of those."""
    energy, height = frames.energy, frames.height
    decay = np.log(energy[:, :-1] / energy[:, 1:]) / (2 * bands.hop_s)
    turn = np.vecdot(frames.phasors[:, :-1], frames.phasors[:, 1:]) / np.sqrt(energy[:, :-1] * energy[:, 1:])

    seen = (height[:, :-1] * height[:, 1:] / CLEAR**2) ** 2
    seen /= 1 + seen
    later = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] - seen
    place = (later + seen / 2) / seen.sum(axis=1, keepdims=True)
    # A parabola's weights on the hops give the least-squares slope of the energy's logarithm.
    weights = np.stack([seen * place * (1 - place), np.clip(LATE_HOPS - later, 0, seen)], axis=1)
    weights /= weights.sum(axis=2, keepdims=True)

    def mean(values: Any) -> Any:
        return np.einsum("nrt,nt->nr", weights, values)

    mean_decay = mean(decay)
    scatter = np.sqrt(np.maximum(mean(decay**2) - mean_decay**2, 0))
    # Weak bands hold the products of large swings, and the blips of limiters. A large swing's decay stands
    # however uneven it is.
    weakness = np.interp(mean(np.log(frames.largest / frames.size)[:, 1:]), np.log(WEAK), (0, 1))
    doubt = weakness * (DOUBT, 1)
    typical = np.exp(mean(np.log(np.maximum(height[:, :-1], height[:, 1:]))))
    return _readings(frames, bands, mean_decay + doubt * scatter, mean(turn), typical, reach=0.75)


def _prony(frames: Frames, bands: Bands) -> Readings:
    """One linear prediction of each frame from those before it serves all machines. Its roots are modes."""
    energy, count = frames.energy, frames.energy.shape[1]
    order = min(MOST_MODES, count - SPARE_FRAMES)
    starts = count - order

    # Each prediction weighs by its relative error, until it sinks into noise. Later ones are more linear.
    spans = np.triu(np.tril(np.ones((count, starts)), 0), -order)
    spanned, clarity = (np.einsum("nt,ts->ns", each, spans) for each in (energy, frames.clarity**2))
    weights = np.sqrt(np.arange(1, starts + 1) / starts) / (spanned * (1 + CLEARANCE**2 / clarity))
    gram = frames.phasors.conj() @ frames.phasors.swapaxes(1, 2)
    normal = np.zeros((len(gram), order + 1, order + 1), dtype=complex)
    for n in range(starts):
        normal += weights[:, n, None, None] * gram[:, n : n + order + 1, n : n + order + 1]
    ridge = RIDGE[0] * normal[:, 0, 0].real + RIDGE[1] ** 2 * frames.noise * weights.sum(axis=1)
    normal += ridge[:, None, None] * np.eye(order + 1)
    past = normal[:, :-1, :-1]
    predictor: Any = np.linalg.solve(past, normal[:, :-1, -1:])[:, :, 0]
    residual = np.maximum((normal[:, -1, -1] - np.sum(normal[:, -1, :-1] * predictor, axis=1)).real, 0)

    roots = _roots(predictor)
    # The polynomial over (z - root) is a filter that passes that mode alone. What it passes obeys
    # y(t + 1) = root y(t) but for the residual, which so bounds the root's error.
    filters = np.ones((*roots.shape, order), dtype=complex)
    gain = np.ones_like(roots)
    for n in range(order - 2, -1, -1):
        filters[:, :, n] = roots * filters[:, :, n + 1] - predictor[:, None, n + 1]
        gain = gain * roots + filters[:, :, n]
    passed = np.vecdot(filters, filters @ past.swapaxes(1, 2)).real
    radius = np.maximum(np.abs(roots) - DOUBT * np.sqrt(residual[:, None] / passed), 1e-3)

    growth = np.log(np.abs(roots) + 1e-30)[:, :, None]
    envelope = np.exp(np.maximum(growth * (np.arange(count) - (count - 1) * (growth > 0)), -100))
    first = np.sqrt(passed / np.einsum("nrt,nt->nr", envelope[:, :, :starts] ** 2, weights))
    tallest = (envelope * (frames.height / np.sqrt(energy))[:, None])[:, :, :-TOO_LATE].max(axis=2)
    tallest *= first / np.maximum(np.abs(gain), 0.1)
    return _readings(frames, bands, -np.log(radius) / bands.hop_s, roots, tallest, reach=1.25)


def _roots(predictor: Complexes) -> Complexes:
    """[N, p] of z^p = sum of predictor[n] z^n, by Aberth's iteration: LAPACK takes five times as long."""
    lower, (count, order) = np.ascontiguousarray(predictor.T), predictor.shape
    found, unsolved = np.empty_like(lower), np.arange(count)
    roots = np.empty_like(lower)
    roots[:] = 0.7 * np.exp(1j * (tau * np.arange(order)[:, None] / order + 0.4))
    for _ in range(MOST_ITERATIONS):
        value, slope, repulsion = roots - lower[-1], np.ones_like(roots), np.zeros_like(roots)
        for coefficient in lower[-2::-1]:
            value, slope = value * roots - coefficient, slope * roots + value
        for n in range(1, order):
            push = np.reciprocal(roots[n:] - roots[:-n])
            repulsion[n:] += push
            repulsion[:-n] -= push
        step = value / (slope - value * repulsion)
        found[:, unsolved] = roots = roots - step
        moving = np.abs(step).max(axis=0) > ROOT_TOLERANCE
        if not moving.any():
            break
        unsolved, roots, lower = (
            unsolved[moving],
            roots.compress(moving, axis=1),
            lower.compress(moving, axis=1),
        )
    return found.T


def _readings(
    frames: Frames, bands: Bands, decay: Floats, turn: Complexes, height: Floats, reach: float
) -> Readings:
    """Of swings that turn by so much in a hop, and stand `height` times their floor.

    One that is small is penalised, and so is one more than `reach` spacings from its band's centre.
    """
    offset_hz = np.angle(turn * np.exp(-1j * tau * bands.hop_s * frames.hz[:, None])) / (tau * bands.hop_s)
    # A mode leaves in the last frame what its decay allows. A limiter's blip is gone by then.
    # A long run's last frame proves little, so one that comes sooner must show it too.
    band, each = frames.height[:, None], np.arange(frames.height.shape[1])
    ends = (each[-1:], np.minimum(each + SOON_HOPS, each[-1]))[: 1 + (len(each) > SOON_HOPS + 1)]
    lasting = np.min(
        [
            (band[:, :, end] + 1 / CLEARANCE)
            * np.exp((decay[:, :, None] * bands.hop_s * (end - each)).clip(0, 50))
            for end in ends
        ],
        axis=0,
    )
    height = np.minimum(height, np.minimum(band, lasting)[:, :, :-TOO_LATE].max(axis=2))
    small = np.maximum(1 - height, 0) / np.maximum(height - FAINTEST, 1e-9)
    beyond = np.maximum(np.abs(offset_hz) / bands.spacing_hz - reach, 0)
    return Readings(decay, frames.hz[:, None] + offset_hz, 0.01 * small**2 + 0.4 * beyond**2)
