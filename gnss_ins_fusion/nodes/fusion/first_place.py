"""Tell a vehicle's first position from what a receiver says before it knows one. This module needs no ROS."""

import math
from collections import deque

from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.vectors import Array, Vector, as_vector

_NULL_ISLAND = geodetic_to_ecef(0.0, 0.0, 0.0)
_LEAP = 10e3  # m that neither a poor fix nor a moment's driving explains
_PROOF_WAY = 10.0  # m
_PROOF_TIME = 30.0  # s


class FirstPlace:
    """A receiver may begin with zeros, with one wild fix, or with the place where it was last switched off.

    So a position is taken only if the last two fixes bear it out, and it is given up for a far one until the
    vehicle has moved away from it or stayed for a while.
    """

    def __init__(self) -> None:
        self.is_final = False
        self._fixes: deque[Vector] = deque(maxlen=2)
        self._place: Vector | None = None
        self._time = math.nan

    def note_fix(self, position_e: Array) -> None:
        if _is_somewhere(fix := as_vector(position_e)):
            self._fixes.append(fix)

    def takes(self, time: float, position_e: Array) -> bool:
        """Whether this estimate is the first place from now on."""
        here = as_vector(position_e)
        # Raw observations give a position without any fix.
        borne_out = len(self._fixes) != 1 and all(math.dist(here, fix) < _LEAP for fix in self._fixes)
        if self.is_final or not borne_out or not _is_somewhere(here):
            return False
        if self._place is None or (way := math.dist(here, self._place)) > _LEAP:
            self._place, self._time = here, time
            return True
        self.is_final = way > _PROOF_WAY or time - self._time > _PROOF_TIME
        return False


def _is_somewhere(position_e: Vector) -> bool:
    return _LEAP < math.dist(position_e, _NULL_ISLAND) < math.inf
