"""The errors of a trajectory against a reference."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gnss_ins_fusion.earth import enu_axes, geodetic_to_ecef
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.vectors import Array

MAX_ROW_GAP = 0.25  # s
_SAME_TIME = 0.011  # s
_CHI_SQUARED_95 = 5.991  # of two degrees of freedom
_FINE = 0.1  # below it, figures get a third decimal
_LEAST_DISTANCE = 1.0  # m, below which drift per distance means nothing

Span = tuple[float, float]


@dataclass(frozen=True)
class Metrics:
    """Distances are in metres, and horizontal unless they say otherwise. What cannot be measured is None."""

    availability: float  # the share of the reference's epochs at which there is an estimate
    rms: float | None = None
    cep: float | None = None  # the median
    p95: float | None = None
    max: float | None = None
    vertical_rms: float | None = None
    heading_rms: float | None = None  # radians
    drift: float | None = None  # the mean of each outage's largest error
    drift_per_distance: float | None = None  # the sum of those errors over the way driven in the outages
    inside_95: float | None = None  # the share of errors inside the estimate's own 95% ellipse
    inside_hpl: float | None = None  # the share of errors within the protection level
    median_hpl: float | None = None

    def lines(self) -> list[tuple[str, str]]:
        """Each figure that was measured: its name, and its value with the unit."""
        lines = (
            ("Available", self.availability, "{:.1%}"),
            ("RMS error", self.rms, "{:.2f} m"),
            ("Median error (CEP)", self.cep, "{:.2f} m"),
            ("95th percentile", self.p95, "{:.2f} m"),
            ("Largest error", self.max, "{:.2f} m"),
            ("RMS height error", self.vertical_rms, "{:.2f} m"),
            ("RMS heading error", self.heading_rms and math.degrees(self.heading_rms), "{:.2f} deg"),
            ("Drift in outages", self.drift, "{:.2f} m"),
            ("Drift per distance", self.drift_per_distance, "{:.2%}"),
            ("Inside the 95% ellipse", self.inside_95, "{:.1%}"),
            ("Inside protection level", self.inside_hpl, "{:.1%}"),
            ("Median protection level", self.median_hpl, "{:.2f} m"),
        )
        return [
            (name, (form.replace(".2f", ".3f") if value < _FINE else form).format(value))
            for name, value, form in lines
            if value is not None
        ]

    def figures(self) -> dict[str, float | None]:
        """For files, in which angles are in degrees."""
        return vars(self) | {"heading_rms": self.heading_rms and math.degrees(self.heading_rms)}

    def __str__(self) -> str:
        return "\n".join(f"{name:24}{value:>10}" for name, value in self.lines())


@dataclass(frozen=True, eq=False)
class Errors:
    """Estimate less reference at N epochs, and what the estimate claimed there. What is unknown is NaN."""

    availability: float
    times: Array
    travelled: Array  # along the reference, from the first of the epochs
    east: Array
    north: Array
    up: Array
    heading: Array
    sigma_e: Array
    sigma_n: Array
    sigma_u: Array
    hpl: Array

    @property
    def horizontal(self) -> Array:
        return np.hypot(self.east, self.north)

    def metrics(self, outages: Sequence[Span] = ()) -> Metrics:
        if not len(self.times):
            return Metrics(0.0)
        distance = self.horizontal
        inside = [slice(*self.times.searchsorted(span)) for span in outages]
        inside = [rows for rows in inside if rows.stop > rows.start]
        worst = np.array([distance[rows].max() for rows in inside])
        driven = sum(np.ptp(self.travelled[rows]) for rows in inside)
        with np.errstate(divide="ignore", invalid="ignore"):
            squared = (self.east / self.sigma_e) ** 2 + (self.north / self.sigma_n) ** 2
        return Metrics(
            availability=self.availability,
            rms=_known(distance, rms),
            cep=float(np.median(distance)),
            p95=float(np.percentile(distance, 95)),
            max=float(distance.max()),
            vertical_rms=_known(self.up, rms),
            heading_rms=_known(self.heading, rms),
            drift=_known(worst, np.mean),
            drift_per_distance=float(worst.sum() / driven) if driven > _LEAST_DISTANCE else None,
            inside_95=_known(squared, lambda values: np.mean(values <= _CHI_SQUARED_95)),
            inside_hpl=_known(self.hpl - distance, lambda margins: np.mean(margins >= 0)),
            median_hpl=_known(self.hpl, np.median),
        )


def compare(
    track: Track, truth: Track, *, spans: Sequence[Span] | None = None, outages: Sequence[Span] = ()
) -> Metrics:
    """The figures for `errors`. Spans and outages are pairs of GPS times."""
    return errors(track, truth, spans).metrics(outages)


def errors(track: Track, truth: Track, spans: Sequence[Span] | None = None) -> Errors:
    """Errors of `track`, interpolated to the epochs of `truth` that lie in `spans`, by default all.

    Both tracks must follow the same point of the vehicle.
    """
    if spans is not None:
        counted = np.zeros(len(truth.times), bool)
        for span in spans:
            counted[slice(*truth.times.searchsorted(span))] = True
        truth = truth.part(counted)
    covered = _covered(track.times, truth.times)
    if not covered.any():
        return Errors(0.0, *np.empty((10, 0)))
    truth = truth.part(covered)
    unknown = np.full(len(truth.times), math.nan)

    def at_truth(values: Any) -> Array:
        return unknown if values is None else np.interp(truth.times, track.times, values)

    # On the ellipsoid, so that neither heights nor the date line matter.
    truth_e = np.array(geodetic_to_ecef(truth.latitude, truth.longitude, 0.0))
    estimate_e = np.array([at_truth(axis) for axis in geodetic_to_ecef(track.latitude, track.longitude, 0.0)])
    east, north, _ = (np.array(enu_axes(truth.latitude, truth.longitude)) * (estimate_e - truth_e)).sum(
        axis=1
    )
    turn = unknown
    if track.heading is not None and truth.heading is not None:
        turn = np.angle(at_truth(np.exp(1j * track.heading)) * np.exp(-1j * truth.heading))
    claims = map(at_truth, (track.sigma_e, track.sigma_n, track.sigma_u, track.hpl))
    up = at_truth(track.height) - truth.height
    return Errors(float(covered.mean()), truth.times, travelled(truth), east, north, up, turn, *claims)


def travelled(track: Track) -> Array:
    """The level distance from the first row to each."""
    position_e = np.array(geodetic_to_ecef(track.latitude, track.longitude, 0.0))
    return np.linalg.norm(np.diff(position_e, prepend=position_e[:, :1]), axis=0).cumsum()


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _covered(rows: Array, times: Array) -> Any:
    """Which times have a row very near, or one on each side and not far apart."""
    if len(rows) < 2:
        return np.zeros(len(times), bool)
    after = rows.searchsorted(times).clip(1, len(rows) - 1)
    since, until = times - rows[after - 1], rows[after] - times
    between = (since >= 0) & (until >= 0) & (since + until <= MAX_ROW_GAP)
    return between | (np.minimum(abs(since), abs(until)) < _SAME_TIME)


def _known(values: Array, statistic: Any) -> float | None:
    """The statistic of the values that are not NaN, if there are any."""
    values = values[~np.isnan(values)]
    return float(statistic(values)) if len(values) else None
