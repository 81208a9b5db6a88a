"""What the doctor says."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gnss_ins_fusion.settings import Settings

# By the section of their settings.
SENSOR_NAMES = {"imu": "The IMU", "gnss": "GNSS", "odometer": "The speed", "baro": "The barometer"}


@dataclass(frozen=True)
class Finding:
    check: str  # what was looked at, such as "imu clock"
    fault: bool  # False for what is only worth knowing
    problem: str
    settings: dict[str, Any] = field(default_factory=dict)  # they include what earlier findings changed
    advice: str = ""  # what to do besides, or where no setting helps
    flaw: bool = False  # a note of something wrong in the input, with which the filter copes
    guess: dict[str, Any] = field(default_factory=dict)  # settings that only a trial can justify

    def __str__(self) -> str:
        mend = "Set " + " ".join(assignments(self.settings)) + "." if self.settings else ""
        return " ".join(filter(None, (self.problem, mend, self.advice)))


def assignments(settings: dict[str, Any]) -> list[str]:
    """As ``--set`` takes them."""

    def spelled(value: Any) -> str:
        if isinstance(value, tuple):
            return ",".join(map(spelled, value))
        return f"{value:.13g}" if isinstance(value, float) else str(value).lower()

    return [f"{key}={spelled(value)}" for key, value in settings.items()]


class Findings(list[Finding]):
    """Follows the settings as each finding leaves them, so that the mends add up."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self.values = settings.as_dict()

    def fault(
        self, check: str, problem: str, settings: dict[str, Any] | None = None, advice: str = ""
    ) -> None:
        self.append(Finding(check, True, problem, settings or {}, advice))
        self.values |= settings or {}

    def flaw(self, check: str, problem: str, advice: str = "") -> None:
        self.append(Finding(check, False, problem, {}, advice, flaw=True))

    def note(self, check: str, problem: str, advice: str = "", guess: dict[str, Any] | None = None) -> None:
        self.append(Finding(check, False, problem, {}, advice, guess=guess or {}))

    def times(self, key: str, factor: Any) -> dict[str, Any]:
        """The setting multiplied by a number, or by one for each axis."""
        return {key: _plain(np.multiply(self.values[key], factor), "{:.6g}")}

    def plus(self, key: str, amount: Any) -> dict[str, Any]:
        return {key: _plain(np.add(self.values[key], amount), "{:.2f}")}


def _plain(value: Any, rounding: str) -> float | tuple[float, ...]:
    numbers = tuple(float(rounding.format(number)) + 0.0 for number in np.ravel(value))
    return numbers if np.ndim(value) else numbers[0]
