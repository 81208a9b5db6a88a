"""Tight coupling: hands one filter's share of an epoch to the aids for raw signals."""

import math

from gnss_ins_fusion.aids import clock
from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.carrier_phase import CarrierPhase
from gnss_ins_fusion.aids.cross_check import CrossCheck
from gnss_ins_fusion.aids.doppler import Doppler
from gnss_ins_fusion.aids.pseudorange import Pseudorange
from gnss_ins_fusion.aids.rtk import Rtk
from gnss_ins_fusion.filter.cloneable import Cloneable
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.gnss.view import View
from gnss_ins_fusion.settings import Settings

_LONGEST_HOLDOVER = 300.0  # s for which the clock's state is worth keeping


class TightCoupling(Cloneable):
    pseudorange: Pseudorange
    doppler: Doppler

    def __init__(self) -> None:
        self.pseudorange, self.doppler = Pseudorange(), Doppler()
        self.carrier_phase, self.rtk, self.cross_check = CarrierPhase(), Rtk(), CrossCheck()
        self.receiver_time = -math.inf

    def switches(self, settings: Settings) -> list[tuple[Aid, bool]]:
        tight = settings.mode != "lc"
        ranges = tight and settings.gnss.use_position
        return [
            (self.pseudorange, ranges),
            (self.doppler, tight and settings.gnss.use_velocity),
            (self.carrier_phase, ranges and settings.tc.carrier_phase),
            (self.rtk, ranges and settings.tc.carrier_phase),
            (self.cross_check, ranges),
        ]

    def update(self, state: State, view: View, settings: Settings, with_phase: bool) -> None:
        elapsed, self.receiver_time = view.receiver_time - self.receiver_time, view.receiver_time
        if clock.NAME in state.blocks and 0 < elapsed < _LONGEST_HOLDOVER:
            clock.advance(state.x, state.P, state.blocks[clock.NAME].start, elapsed)
        else:
            state.drop(clock.NAME)
            state.block(clock.NAME, clock.BLOCK)
        if settings.gnss.use_velocity:
            self.doppler.update(state, view, settings.tc.weighting)
        if not settings.gnss.use_position:
            return
        self.pseudorange.update(state, view, settings.tc.weighting)
        if not (with_phase and settings.tc.carrier_phase):
            self.carrier_phase.stop(state)
        elif (ambiguities := self.carrier_phase.update(state, view)) and view.station_e is not None:
            self.rtk.update(state, view, *ambiguities)

    def stop(self, state: State) -> None:
        for aid in (self.pseudorange, self.doppler, self.carrier_phase, self.cross_check):
            aid.stop(state)
        state.drop(clock.NAME)
