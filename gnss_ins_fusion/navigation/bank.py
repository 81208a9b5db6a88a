"""The bank of filters: every hypothesis with its rivals, and how far they have come."""

import enum
from typing import NamedTuple

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.navigation import starting
from gnss_ins_fusion.navigation.calibration import Calibration, learned
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses.headings import Headings
from gnss_ins_fusion.navigation.hypotheses.tracks import Tracks
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import Array

LEVELLING_TICKS = 4


class Stage(enum.IntEnum):
    ADRIFT = enum.auto()  # nothing has told the velocity, so the filter only stays level
    RECKONING = enum.auto()  # the wheels have, and odom moves
    LOCATED = enum.auto()


class Hindsight(NamedTuple):
    """Roughly how a drive began, as an earlier pass over it has found."""

    position_e: Array
    sigma: float
    rotation_eb: Array | None  # None if heading or mounting were never found
    calibration: Calibration


class Bank(Cloneable):
    settings: Settings
    tracks: Tracks
    stage: Stage
    hindsight: Hindsight | None
    imu_ticks: int  # since the start

    def __init__(
        self, settings: Settings, time: float, calibration: Calibration, hindsight: Hindsight | None
    ) -> None:
        calibration = hindsight.calibration if hindsight and hindsight.calibration else calibration
        self.settings = settings
        self.kept = calibration, calibration  # from before any trouble, and a newer one
        self.start(time, hindsight)

    def start(self, time: float, hindsight: Hindsight | None = None) -> None:
        is_known = hindsight is not None and hindsight.rotation_eb is not None
        estimator = starting.first(self.settings, time, self.kept[0], is_known)
        self.tracks = Tracks(Headings(estimator, aligned=is_known))
        self.hindsight, self.stage, self.imu_ticks = hindsight, Stage.ADRIFT, 0
        if hindsight:
            estimator.state.move_to(hindsight.position_e)
            estimator.state.forget(at.POSITION, [hindsight.sigma] * 3)

    @property
    @jitable
    def headings(self) -> Headings:
        """The rivals of the likeliest hypothesis."""
        return self.tracks.hypotheses[0].headings

    @property
    @jitable
    def leader(self) -> Estimator:
        return self.tracks.hypotheses[0].headings.rivals[0]

    @property
    @jitable
    def estimators(self) -> list[Estimator]:
        """Every filter, the leader first."""
        return self.headings.rivals if len(self.tracks.hypotheses) == 1 else self.tracks.estimators

    @property
    @jitable
    def located(self) -> bool:
        return self.stage is Stage.LOCATED

    @property
    @jitable
    def levelled(self) -> bool:
        return self.imu_ticks >= LEVELLING_TICKS

    def configure(self, settings: Settings) -> None:
        self.settings = settings
        for estimator in self.estimators:
            estimator.configure(settings)

    def step_clock(self, step: float) -> None:
        """Go on with a clock that has been set back by `step` seconds."""
        self.tracks.continuity.time -= step
        for estimator in self.estimators:
            estimator.state.step_clock(step)

    @jitable
    def constrains(self, headings: Headings, rival: Estimator) -> bool:
        """Whether one of the filters may tie its velocity to the vehicle's axes."""
        return headings.constrains(rival) if self.located else self.stage is Stage.RECKONING

    def keep_calibration(self) -> None:
        """For `afresh`, unless there is trouble."""
        is_sure = len(self.tracks.hypotheses) == 1 and self.tracks.proof > 0
        if is_sure and self.headings.aligned and self.leader.mounting.is_known:
            self.kept = self.kept[1], learned(self.leader.state)

    def afresh(self) -> Headings:
        """A filter that has forgotten its way, with the calibration from before any trouble."""
        return Headings(starting.again(self.leader, self.kept[0]))
