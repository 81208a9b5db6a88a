"""Whether the result of a whole drive can be trusted, from what the filter did along the way."""

import math
from collections import Counter
from typing import NamedTuple

from gnss_ins_fusion.estimates import Phase, Status, Verdict
from gnss_ins_fusion.formats.drives.drive import Drive
from gnss_ins_fusion.navigation.player import Player

DISTRUST = "Do not trust this result."
_PERIOD = 0.99  # s between looks, at least
_WORTH_A_WORD = 10.0  # s
_FEWEST = 10  # measurements
_SENSOR_SHARE, _GNSS_SHARE = 0.1, 0.33  # of the drive; GNSS is often set aside where there is none anyway
_RESTLESS = 60.0  # s in which the filter moves to the fixes once, on average
_UNALIGNED = 60.0  # s on the move, which show the heading of any vehicle
# A vehicle may well move sideways, as on a ferry.
_GRAVE_SHARES = {"position": _GNSS_SHARE, "pseudorange": _GNSS_SHARE, "nhc": math.inf}
_NAMES = {
    "position": "GNSS fixes",
    "pseudorange": "GNSS ranges",
    "velocity": "GNSS velocities",
    "odometer": "speeds",
    "nhc": "constraints against sliding sideways",
    "baro": "pressures",
    "heading": "headings",
}


class Doubt(NamedTuple):
    subject: str  # the name of an aid, or "filter"
    text: str  # a sentence
    is_grave: bool = True  # the result should not be trusted


class Watch:
    """Follows a `Player` through a drive."""

    def __init__(self) -> None:
        self._looked_at = -math.inf
        self._seconds = Counter[str]()  # in all, and in each condition
        self._aside = Counter[tuple[str, str]]()  # seconds, by aid and reason

    def look(self, player: Player, time: float) -> float:
        """Call this with the time of each solution. Returns the time before which it needs no call."""
        if abs(time - self._looked_at) >= _PERIOD:
            self._looked_at = time
            self._note(player.brief_status())
        return self._looked_at + _PERIOD

    def _note(self, status: Status) -> None:
        conditions = {
            "all": True,
            "aligning": status.phase is Phase.ALIGNING and not status.still,
            "aligned": status.phase in (Phase.NAVIGATING, Phase.DEAD_RECKONING),
            "reckoning": status.phase is Phase.DEAD_RECKONING,
            "contradicted": status.gnss_contradicted,
            "no imu": "imu" in status.silent or status.waiting_for == "IMU samples",
        }
        for name, holds in conditions.items():
            self._seconds[name] += holds
        for aid_and_reason in status.set_aside.items():
            self._aside[aid_and_reason] += 1

    def doubts(self, final: Status, drive: Drive) -> list[Doubt]:
        """Once the drive's events are consumed."""
        found = [*self._of_the_filter(final), *self._of_sensors_set_aside()]
        if drive.velocity_set_aside:
            found.append(
                Doubt("velocity", "The GNSS velocity was set aside: on no axes does it match the positions.")
            )
        named = {doubt.subject for doubt in found if doubt.is_grave}
        for name, aid in final.aids.items():
            refused = aid.counts.get(Verdict.REJECTED.value, 0)
            tried = sum(aid.counts.values()) - aid.counts.get(Verdict.SKIPPED.value, 0)
            if name in _NAMES and name not in named and refused > max(tried / 2, _FEWEST):
                found.append(Doubt(name, f"{refused / tried:.0%} of the {_NAMES[name]} were refused."))
        return found

    def _of_the_filter(self, final: Status) -> list[Doubt]:
        seconds, whole, texts = self._seconds, max(self._seconds["all"], 1), []
        for condition, share, words in (
            ("no imu", _SENSOR_SHARE, "There were no IMU samples"),
            ("contradicted", _GNSS_SHARE, "GNSS contradicted the other sensors"),
            ("reckoning", 0.5, "No GNSS was used"),
        ):
            if seconds[condition] > max(share * whole, _WORTH_A_WORD):
                texts.append(f"{words} for {seconds[condition] / whole:.0%} of the drive.")
        if seconds["aligning"] > max(_UNALIGNED, seconds["aligned"]):
            texts.append(f"The heading was unknown for {seconds['aligning']} s on the move.")
        resets = final.aids["position"].counts.get(Verdict.RESET.value, 0)
        if resets > 3 + whole / _RESTLESS:
            texts.append(f"The filter lost the track and had to jump to the fixes {resets} times.")
        texts += [f"The filter {cause[8:]}." for cause in final.faults if cause.startswith("filter: ")]
        return [Doubt("filter", text) for text in texts]

    def _of_sensors_set_aside(self) -> list[Doubt]:
        doubts, whole = [], self._seconds["all"]
        for name in dict.fromkeys(name for name, _ in self._aside):
            reasons = Counter({reason: count for (aid, reason), count in self._aside.items() if aid == name})
            if (seconds := reasons.total()) >= _WORTH_A_WORD:
                what = _NAMES.get(name, f"measurements of {name}")
                text = (
                    f"The {what} were set aside for {seconds} of {whole} s: {reasons.most_common(1)[0][0]}."
                )
                doubts.append(Doubt(name, text, seconds > whole * (_GRAVE_SHARES.get(name, _SENSOR_SHARE))))
        return doubts
