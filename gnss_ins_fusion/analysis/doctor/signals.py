"""Signals on an even grid of times, with NaN where nothing is known, and how two of them line up."""

import math
from typing import NamedTuple

import numpy as np

from gnss_ins_fusion.earth import enu_axes_at
from gnss_ins_fusion.vectors import Array

STEP = 0.2  # s
_LONGEST_GAP = 2.5  # s that are bridged
_ERRORS_LAST = 2.0  # s
_ROAD_SPEED = 3.0  # m/s that tell a car from a robot or a walker
_STEERING_SPEED = 2.0  # m/s above which a car's course means something
_CREEPING = 0.3  # m/s, below which nothing's does
_DISCORD = 0.5  # m/s between velocities and positions that casts doubt on both
_CONTRARY = 0.15  # of a velocity that the positions do not follow, if it has wrong axes or a wrong unit
_LONGEST_LAG = 3.0  # s of a velocity behind its position
_HARDEST_ACCELERATION = 8.0  # m/s^2; more is an error of the receiver


class Signal(NamedTuple):
    start: float
    values: Array  # (N,) or (N, M)

    @property
    def times(self) -> Array:
        return self.start + STEP * np.arange(len(self.values))

    def part(self, first: int, stop: int) -> "Signal":
        return Signal(self.start + STEP * max(first, 0), self.values[max(first, 0) : max(stop, 0)])

    def at(self, times: Array) -> Array:
        return sampled(np.column_stack([self.times, self.values]), times).reshape(-1, *self.values.shape[1:])


def sampled(rows: Array, times: Array) -> Array:
    """The values (N, M) of rows of a time and M values."""
    if len(rows) < 2:
        return np.full((len(times), rows.shape[1] - 1), math.nan)
    known = rows[:, 0]
    values = np.column_stack([np.interp(times, known, column, math.nan, math.nan) for column in rows.T[1:]])
    after = known.searchsorted(times).clip(1, len(known) - 1)
    values[known[after] - known[after - 1] > _LONGEST_GAP] = math.nan
    return values


def gridded(rows: Array, span: float = 0.0) -> Signal:
    """The rows' values, averaged over `span` seconds."""
    times = np.arange(rows[0, 0], rows[-1, 0], STEP) if len(rows) else np.empty(0)
    values = sampled(rows, times)
    return Signal(rows[0, 0] if len(rows) else 0.0, mean_over(values, span) if span else values)


def change_over(values: Array, span: float) -> Array:
    """From half a span before each time to half a span after it."""
    half = round(span / STEP / 2)
    change = np.full(values.shape, math.nan)
    change[half:-half] = values[2 * half :] - values[: -2 * half]
    return change


def mean_over(values: Array, span: float) -> Array:
    absent = np.isnan(values)
    filled = np.where(absent, 0.0, values)
    sums, holes = (change_over(np.cumsum(x, axis=0) - x / 2, span) for x in (filled, absent))
    return np.where(holes == 0, sums * STEP / span, math.nan)


class Track:
    """The motion over the ground by GNSS. The rates are means over `span`, and NaN while it is slow."""

    def __init__(self, fixes: Array) -> None:
        """`fixes` are rows of time, position and velocity in ECEF."""
        self.start, values = gridded(fixes)
        position_e, velocity_e = values[:, :3], values[:, 3:]
        self.span = 2.0
        travel_e = change_over(position_e, self.span) / self.span
        self.velocity_lag = 0.0  # s behind the positions
        if np.isnan(velocity_e).sum() > np.isnan(position_e).sum() + velocity_e.size / 2:
            velocity_e = travel_e
        else:
            velocity_e = self._checked(velocity_e, travel_e)
        places = np.where(np.isnan(position_e), _any_place(position_e), position_e)
        east, north, _ = np.einsum("ain,ni->an", np.array(enu_axes_at(places.T)), velocity_e)
        self.speed = np.hypot(east, north)
        known = self.speed[np.isfinite(self.speed)]
        brisk = float(np.percentile(known, 95)) if len(known) else 0.0
        self.is_slow = brisk < _ROAD_SPEED
        self.least_speed = max(_CREEPING, brisk / 2) if self.is_slow else _STEERING_SPEED
        moving = mean_over(np.where(self.speed > self.least_speed, 0.0, math.nan), self.span)
        turn = change_over(np.arctan2(north, east), self.span)
        self.turn_rate = moving + ((turn + math.pi) % math.tau - math.pi) / self.span  # anticlockwise
        forward = moving + change_over(self.speed, self.span) / self.span
        self.acceleration = np.column_stack([forward, self.turn_rate * self.speed])  # forward and left
        wild = np.hypot(*self.acceleration.T) > _HARDEST_ACCELERATION
        self.turn_rate[wild] = self.acceleration[wild] = math.nan

    def _checked(self, velocity_e: Array, travel_e: Array) -> Array:
        """The receiver's velocity, moved to the time of its positions, where these agree with it."""
        speeds = [np.linalg.norm(v, axis=1) for v in (mean_over(velocity_e, self.span), travel_e)]
        told, seen = (Signal(self.start, change_over(speed, self.span)) for speed in speeds)
        match = best_match(told, seen, (-_LONGEST_LAG, _LONGEST_LAG), sigmas=4.0)
        if abs(match.lag) > STEP / 2:
            self.velocity_lag = -match.lag
            velocity_e = Signal(self.start, velocity_e).at(told.times - match.lag)
        mean_e = mean_over(velocity_e, self.span)
        discord = np.linalg.norm(mean_e - travel_e, axis=1)
        if not np.isfinite(discord).any():
            return velocity_e
        squares = (mean_e**2).sum(axis=1)
        brisk = np.isfinite(discord) & (squares > _ROAD_SPEED**2)
        along = (mean_e * travel_e).sum(axis=1)[brisk] / squares[brisk]  # the positions' noise averages out
        if len(along) >= 50 and abs(along.clip(-1, 3).mean() - 1) > _CONTRARY:
            return travel_e
        velocity_e[discord > max(_DISCORD, 3 * np.nanmedian(discord))] = math.nan  # as among tall houses
        return velocity_e

    @property
    def times(self) -> Array:
        return Signal(self.start, self.speed).times


def _any_place(position_e: Array) -> Array:
    known = position_e[np.isfinite(position_e).all(axis=1)]
    return known[-1] if len(known) else np.full(3, math.nan)


class Match(NamedTuple):
    lag: float  # s to add to the stamps of the signal
    quality: float  # the size of the correlation, up to 1


def best_match(
    signal: Signal, reference: Signal, near: tuple[float, float] = (-math.inf, math.inf), sigmas: float = 6.0
) -> Match:
    """The lag in the range `near` at which the two agree best, whatever their scales and signs.

    The agreement must lie `sigmas` beyond chance, by Fisher's z.
    Of peaks that are about as good, as when a route is driven in laps, the smallest lag wins.
    """
    size = 1 << (len(signal.values) + len(reference.values)).bit_length()
    spectra, counts = [], []
    for values in (signal.values, reference.values):
        known = np.isfinite(values)
        if known.sum() < 50 or not (spread := values[known].std()):
            return Match(0.0, 0.0)
        x = np.where(known, values - values[known].mean(), 0.0) / spread
        spectra.append(np.fft.rfft([known, x, x * x], size))
        counts.append(known.sum())
    own, other = spectra[0].conj(), spectra[1]
    sums = np.fft.irfft(own[[0, 1, 2, 0, 0, 1]] * other[[0, 0, 0, 1, 2, 1]], size)
    count, x, xx, y, yy, xy = np.roll(sums, len(signal.values), axis=1)
    lags = reference.start - signal.start + STEP * (np.arange(size) - len(signal.values))
    count = count.clip(1)
    xx, yy, xy = xx - x * x / count, yy - y * y / count, xy - x * y / count
    # The part that overlaps must hold a fair share of what happens.
    usable = (count > 0.4 * min(counts)) & (xx > 0.02 * count) & (yy > 0.3 * min(counts))
    usable &= (lags >= near[0]) & (lags <= near[1])
    quality = np.where(usable, abs(xy) / np.sqrt(np.where(usable, xx * yy, 1.0)), 0.0)
    before, after = np.roll(quality, 1), np.roll(quality, -1)
    misfit = 1 - quality
    peaks = np.flatnonzero(
        (quality >= before)
        & (quality >= after)
        & (before * after > 0)
        & (misfit <= 1.5 * misfit.min() + 0.01)
    )
    if not len(peaks):
        return Match(0.0, 0.0)
    peak = peaks[abs(lags[peaks]).argmin()]
    if math.atanh(min(quality[peak], 0.999)) * math.sqrt(count[peak] * STEP / _ERRORS_LAST) < sigmas:
        return Match(0.0, 0.0)
    bend = 2 * quality[peak] - before[peak] - after[peak]
    return Match(
        float(lags[peak] + STEP * (after[peak] - before[peak]) / (2 * bend or 1)), float(quality[peak])
    )


class Fit(NamedTuple):
    slopes: Array  # one for each cause
    sigmas: Array


def robust_fit(causes: Array, effect: Array, span: float) -> Fit:
    """`effect` (N,) as a constant plus slopes times `causes` (N, M), whose errors last for `span` seconds."""
    design = np.column_stack([causes, np.ones(len(effect))])
    known = np.isfinite(design).all(axis=1) & np.isfinite(effect)
    design, effect, width = design[known], effect[known], design.shape[1] - 1
    if len(effect) < 50:
        return Fit(np.zeros(width), np.full(width, math.inf))
    weights = np.ones(len(effect))
    for _ in range(4):
        weighted = design * weights[:, None]
        inverse = np.linalg.inv(weighted.T @ design + 1e-12 * np.eye(width + 1))
        slopes = inverse @ (effect @ weighted)
        errors = abs(effect - design @ slopes)
        sigma = float(np.percentile(errors, 80)) / 1.28 + 1e-9
        weights = 1 / (1 + (errors / (2.4 * sigma)) ** 2)  # Cauchy
    return Fit(slopes[:width], sigma * np.sqrt(abs(inverse.diagonal()[:width]) * span / STEP))
