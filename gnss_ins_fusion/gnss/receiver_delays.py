"""The coarse part of a receiver's inter-frequency and inter-system biases.

The solvers have a state for each system and band, which expects some metres. Phones add hundreds of metres,
kilometres or a millisecond, and may change that while they run. Such a delay is measured here, as the median
over a group's satellites, and is taken off once it lies beyond what multipath could explain.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from gnss_ins_fusion.earth import EARTH_RATE
from gnss_ins_fusion.gnss.signals import BANDS, SPEED_OF_LIGHT, USED_SYSTEMS, System
from gnss_ins_fusion.vectors import Array

_PERIOD = 5.0  # s between looks, unless a group is new
_LOOKS = 12  # a smaller delay must show in all but one of so many looks
_ENOUGH = 4  # satellites for such a look
_SMALL = 15.0  # m, which the solvers' own states cover
_DETOUR = 300.0  # m that one reflected signal may be too long; the median of n is within this over n squared
_SIGMAS = 4.0
_LEAST_SIGMA, _UNCHECKED_SIGMA = 3.0, 50.0  # m of a range; the second where too few are left to tell
_ZENITH_DELAY = 4.0  # m, of troposphere and ionosphere together


class ReceiverDelays:
    def __init__(self) -> None:
        self.revision = 0  # counts the changes, after which what a filter has learned of the rest is void
        self._delays = np.zeros((USED_SYSTEMS, BANDS))  # m
        self._seen: set[tuple[int, int]] = set()  # systems and bands
        self._leads: dict[tuple[int, ...], deque[float]] = {}  # by what was compared
        self._looked_at = -math.inf
        self._position_e = np.zeros(3)

    def remove(self, emissions: Any, time: float) -> None:
        """Take the delays off the ranges of `emissions`, which are rows of `residuals.EMISSION`."""
        groups = emissions["satellite"] // 100, emissions["band"]
        present = set(zip(groups[0].tolist(), groups[1].tolist(), strict=True))
        if present and (abs(time - self._looked_at) >= _PERIOD or not present <= self._seen):
            self._looked_at, self._seen = time, self._seen | present
            before = self._delays.copy()
            with np.errstate(all="ignore"):
                has_bands = len({system for system, _ in present}) < len(present)
                self._align_systems(self._align_bands(emissions) if has_bands else emissions)
            self.revision += bool((self._delays != before).any())
        if self.revision:
            emissions["range"] -= self._delays[groups]

    def _align_bands(self, emissions: Any) -> Any:
        """Two bands of a satellite must give the same range. Returns one corrected row for each satellite."""
        kept = []
        for system in np.unique(emissions["satellite"] // 100):
            rows = emissions[emissions["satellite"] // 100 == system]
            ranges = np.full((100, BANDS), math.nan)
            ranges[rows["satellite"] % 100, rows["band"]] = rows["range"] - self._delays[system, rows["band"]]
            counts = np.isfinite(ranges).sum(axis=0)
            main = int(counts.argmax())
            linked = [main]
            for band in np.flatnonzero(counts).tolist():
                leads = ranges[:, band] - ranges[:, main]
                if band != main and len(leads := leads[np.isfinite(leads)]):
                    linked.append(band)
                    lead = np.median(leads)
                    sigma = 1.5 * np.median(abs(leads - lead)) / math.sqrt(len(leads))
                    self._shift(system, band, self._proven((system, band, main), lead, sigma, len(leads)))
            rows["band"][np.isin(rows["band"], linked) & (rows["band"] != main)] = -1
            kept.append(rows[rows["band"] >= 0])
        return np.concatenate(kept)

    def _align_systems(self, rows: Any) -> None:
        """Fit the position with a clock for each group, and compare the clocks with that of the largest."""
        systems = rows["satellite"] // 100
        keys, group, counts = np.unique(
            systems * BANDS + rows["band"], return_inverse=True, return_counts=True
        )
        spare = len(rows) - 3 - len(keys)
        if len(keys) < 2 or spare < 0:
            return
        fit = self._fit(rows["position_e"], rows["range"] - self._delays[systems, rows["band"]], group)
        if fit is None:
            return
        clocks, cofactors, errors = fit
        typical = float(np.interp(0.8 * (len(errors) - 1), np.arange(len(errors)), np.sort(errors)))
        sigma = max(typical * len(rows) / spare, _LEAST_SIGMA) if spare > 1 else _UNCHECKED_SIGMA
        main = counts.argmax()
        for other, (system, band) in enumerate(divmod(key, BANDS) for key in keys.tolist()):
            spread = math.sqrt(
                abs(cofactors[other, other] + cofactors[main, main] - 2 * cofactors[other, main])
            )
            lead = self._proven((system, band), clocks[other] - clocks[main], sigma * spread, counts[other])
            if not lead:
                continue
            own = keys // BANDS == system
            if counts[other] == counts[own].max():  # the bands that were aligned with it go along
                band = np.append(np.setdiff1d(np.arange(BANDS), keys[own] % BANDS), band)
            self._shift(system, band, lead)
            clocks[keys // BANDS == System.QZSS] -= lead * (system == System.GPS)

    def _proven(self, group: tuple[int, ...], lead: float, sigma: float, count: int) -> float:
        """The delay that `count` satellites prove, by this look or by the last ones; else zero."""
        earlier = self._leads.setdefault(group, deque(maxlen=_LOOKS))
        if not abs(lead) > _SMALL + _DETOUR / count**2 + _SIGMAS * sigma:
            earlier.extend([lead] if count >= _ENOUGH else [])
            if len(earlier) < _LOOKS or abs(np.sign(np.fix(np.divide(earlier, _SMALL))).sum()) < _LOOKS - 1:
                return 0.0
            lead = float(np.median(earlier))
        self._leads.clear()
        return lead

    def _shift(self, system: int, bands: Any, lead: float) -> None:
        """QZSS has the signals of GPS, and too few satellites to prove much by itself."""
        self._delays[system, bands] += lead
        self._delays[System.QZSS, bands] += lead * (system == System.GPS)

    def _fit(self, satellites_e: Array, ranges: Array, group: Any) -> tuple[Array, Array, Array] | None:
        """Clocks in m, their cofactors, and each range's absolute error, whose sum is made least."""
        design = np.hstack([np.zeros((len(ranges), 3)), np.eye(group.max() + 1)[group]])
        state = np.append(self._position_e, np.zeros(group.max() + 1))
        try:
            for iteration in range(40):
                offsets = state[:3] - satellites_e
                distances = np.linalg.norm(offsets, axis=1)
                design[:, :3] = offsets / distances[:, None]
                sines = -design[:, :3] @ state[:3] / max(math.hypot(*state[:3]), 1.0)
                turn = EARTH_RATE / SPEED_OF_LIGHT * (satellites_e[:, :2] @ (state[1], -state[0]))
                errors = ranges - distances - turn - _ZENITH_DELAY / sines.clip(0.1) - state[3:][group]
                weighted = design.T / (np.maximum(abs(errors), _SMALL) if iteration else 1.0)
                state += (step := np.linalg.solve(weighted @ design, weighted @ errors))
                if iteration and not abs(step).max() > 1.0:
                    break
            cofactors = np.linalg.inv(design.T @ design)[3:, 3:]
        except np.linalg.LinAlgError:
            return None
        if not 6.3e6 < np.linalg.norm(state[:3]) < 6.5e6:
            return None
        self._position_e = state[:3]
        return state[3:], cofactors, abs(errors)
