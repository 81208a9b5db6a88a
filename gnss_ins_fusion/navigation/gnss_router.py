"""Hands each fix and each epoch of raw signals to the hypotheses that are to fuse it."""

import math

from gnss_ins_fusion.aids.position import note_verdict
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.state import UNKNOWN_SPEED
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.navigation.bank import Bank, Stage
from gnss_ins_fusion.navigation.estimator import Estimator
from gnss_ins_fusion.navigation.hypotheses import mounting, poses
from gnss_ins_fusion.navigation.hypotheses.fixes import Repeats, Roughness, VelocityCheck
from gnss_ins_fusion.navigation.hypotheses.headings import Headings
from gnss_ins_fusion.navigation.hypotheses.tracks import Ruling
from gnss_ins_fusion.navigation.receiver import Receiver
from gnss_ins_fusion.settings import Settings
from gnss_ins_fusion.vectors import as_vector

_FROZEN = "the fix repeats while the vehicle moves"
_CONTRARY = "the velocity contradicts the positions"


class GnssRouter(Cloneable):
    def __init__(self, sky: Sky) -> None:
        self.receiver = Receiver(sky)
        self.repeats, self.roughness, self.velocity_check = Repeats(), Roughness(), VelocityCheck()

    def set_aside(self, settings: Settings) -> dict[str, str]:
        """Why each of these aids is not believed."""
        reasons = {"position": _FROZEN} if self.repeats.frozen else {}
        if self.velocity_check.contradicts and settings.gnss.use_velocity:
            reasons["velocity"] = _CONTRARY
        return reasons

    def add(self, bank: Bank, measurement: GnssFix | Observations) -> None:
        if isinstance(measurement, GnssFix):
            has_other_clock = measurement.host_stamped != bank.leader.state.on_imu_clock
            if has_other_clock and measurement.position_e is not None:
                for estimator in bank.estimators:
                    estimator.state.time_by(measurement.host_stamped)
            if self.receiver.wants(measurement, bank.settings.mode):
                self._add_fix(bank, measurement)
        elif measurement.station_position_e is None:
            self._add_epoch(bank, measurement)
        else:
            self.receiver.base = measurement

    def _add_epoch(self, bank: Bank, epoch: Observations) -> None:
        receiver, settings, tracks = self.receiver, bank.settings, bank.tracks
        receiver.epoch_at = epoch.time
        if settings.mode == "lc" or not bank.located:
            if receiver.needs_solving(epoch.time, settings.mode) and (fix := receiver.solve(epoch)):
                self._add_fix(bank, fix)
            return
        if all(receiver.defers_to(one.headings.leader.rtk_at) for one in tracks.hypotheses):
            receiver.could_view = True
            return
        view = receiver.view(epoch, as_vector(tracks.follower.headings.leader.state.antenna_e), settings.tc)
        receiver.could_view = view is not None
        if view is None:
            return
        moved = None
        if (
            settings.gnss.use_position
            and receiver.check_is_due(epoch.time)
            and (fix := receiver.solve(epoch))
        ):
            moved = self._cross_check(bank, fix)
        is_of_signals = not receiver.has_rtk(epoch.time)  # the dispute, if there is one
        for hypothesis in tracks.hypotheses:
            rivals = hypothesis.headings.rivals
            is_early = hypothesis is tracks.hypotheses[0] and not tracks.is_disputed
            coasts = is_of_signals and not (hypothesis is tracks.follower or is_early)
            if not (coasts or hypothesis.headings is moved or receiver.defers_to(rivals[0].rtk_at)):
                for rival in rivals:
                    rival.add_view(view, with_phase=len(rivals) == 1)
                    rival.signals_at = epoch.time

    def _cross_check(self, bank: Bank, fix: GnssFix) -> Headings | None:
        """Let the satellites' own `fix` say whose track their signals are on. Returns who moved to it."""
        if bank.tracks.is_out_of_reach(fix):
            return None
        misfit, ruling = bank.leader.compare(fix), poses.examine(bank.tracks.judge(fix, bank.afresh), fix)
        if ruling.reset:
            for rival in ruling.follower.rivals:
                rival.tight.stop(rival.state)
            self._follow(bank, ruling, fix, True)
        for estimator in bank.estimators:
            note_verdict(estimator.tight.cross_check, fix.time, misfit, estimator in ruling.follower.rivals)
        return ruling.follower if ruling.reset else None

    def _add_fix(self, bank: Bank, fix: GnssFix) -> None:
        tracks, leader = bank.tracks, bank.leader
        has_position = fix.position_e is not None and (bank.settings.gnss.use_position or not bank.located)
        if fix.position_e is not None and bank.located:
            if self.repeats.is_frozen(fix.position_e, leader.state, leader.stillness.still):
                return self._skip(bank, fix, _FROZEN)
            if has_position and tracks.is_out_of_reach(fix):
                return self._skip(bank, fix, "out of reach")
        elif self.repeats.frozen or not (bank.located or has_position):
            return self._skip(bank, fix, _FROZEN if bank.located else "there is no position yet")
        following = tracks.following
        if fix.position_e is not None and fix.position_covariance_e is None:
            roughness = self.roughness.note(fix.time, fix.position_e)
            for estimator in bank.estimators:
                estimator.position.roughness = roughness
        if not bank.located:
            ruling = self._locate(bank, fix)
        elif has_position:
            ruling = poses.examine(tracks.judge(fix, bank.afresh), fix)
        else:
            ruling = Ruling(tracks.follower.headings)
        self.velocity_check.note(fix, tracks.following != following)
        self._follow(bank, ruling, fix, has_position)
        for hypothesis in tracks.hypotheses:
            if hypothesis.headings is not ruling.follower:
                for rival in hypothesis.headings.rivals:
                    self._coast(bank, rival, fix, has_position, hypothesis.headings.aligned)
        return None

    def _follow(self, bank: Bank, ruling: Ruling, fix: GnssFix, has_position: bool) -> None:
        if ruling.is_fresh and bank.levelled and not (ruling.follower.aligned or bank.leader.stillness.still):
            ruling.follower.fan_out(with_velocity=True)
        for rival in ruling.follower.rivals:
            if has_position and fix.fix_type is FixType.FIXED:
                rival.rtk_at = rival.placed_by_rtk_at = fix.time
            if ruling.reset or not self.receiver.is_same_epoch(fix.time, rival.signals_at):
                with_position = has_position
                if has_position and not (ruling.reset or rival.rtk_at == fix.time) and rival.denies_velocity:
                    note_verdict(rival.position, fix.time, rival.compare(fix), agrees=False)
                    with_position = False
                with_velocity = self._takes_velocity(rival, fix)
                rival.add_fix(fix, with_position, with_velocity, ruling.reset, bank.tracks.continuity.scatter)
        ruling.follower.rank()

    def _coast(
        self, bank: Bank, estimator: Estimator, fix: GnssFix, has_position: bool, aligned: bool
    ) -> None:
        """Without wheels or a heading, even a false track's velocity is worth more than none."""
        if has_position:
            note_verdict(estimator.position, fix.time, estimator.compare(fix), agrees=False)
            estimator.rtk_at = -math.inf
        if not ((aligned and estimator.is_vouched_for) or self.receiver.has_signals(fix.time)):
            estimator.add_fix(fix, False, self._takes_velocity(estimator, fix), "", 1.0)
        elif fix.velocity_e is not None and bank.settings.gnss.use_velocity:
            estimator.velocity.skip(fix.time, "on another track")

    def _takes_velocity(self, estimator: Estimator, fix: GnssFix) -> bool:
        if fix.velocity_e is None or not estimator.settings.gnss.use_velocity:
            return False
        if self.velocity_check.contradicts:
            estimator.velocity.skip(fix.time, _CONTRARY)
        return not self.velocity_check.contradicts

    def _skip(self, bank: Bank, fix: GnssFix, reason: str) -> None:
        for estimator in bank.estimators:
            (estimator.velocity if fix.position_e is None else estimator.position).skip(fix.time, reason)

    def _locate(self, bank: Bank, fix: GnssFix) -> Ruling:
        assert fix.position_e is not None
        leader, bank.stage = bank.leader, Stage.LOCATED
        bank.tracks.continuity.begin(fix)
        self.repeats.is_frozen(fix.position_e, leader.state, leader.stillness.still)
        if bank.hindsight and bank.headings.aligned:
            return Ruling(bank.headings)
        leader.state.move_to(fix.position_e)
        if leader.mounting.stage is mounting.Stage.ASSUMED:
            leader.mounting.reopen(leader.state)
        if not leader.stillness.has_stood:  # so the speed may have been astern
            leader.state.forget(at.VELOCITY, [UNKNOWN_SPEED] * 3)
        return Ruling(bank.headings, "the first fix", is_fresh=True)
