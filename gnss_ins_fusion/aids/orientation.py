"""A first guess of the heading from the orientation that the IMU gives. Its yaw is often arbitrary."""

import math

import numpy as np

from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.estimates import Verdict
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.measurements import Orientation

SIGMA = math.radians(70)  # it is right to some degrees, or not at all
_TURNED_SIGMA = math.radians(15)
_CLOSE = math.radians(3)
_LARGEST_TILT = math.radians(30)  # by which it may differ from what gravity says


class ImuOrientation(Aid):
    name = "orientation"

    def compare(self, state: State, reading: Orientation, offset: float) -> float | None:
        """The turn from the state's heading to the reading's; None if the reading is of no use."""
        between = reading.rotation_nb @ (state.axes @ state.rotation_eb).T
        if between[2, 2] < math.cos(_LARGEST_TILT):
            self.report(reading.time, Verdict.REJECTED, "its z axis is not up")
            return None
        yaw = math.atan2(between[1, 0] - between[0, 1], between[0, 0] + between[1, 1])
        angle = math.remainder(yaw + offset, 2 * math.pi)
        self.report(reading.time, Verdict.USED, "", np.array([angle]), np.array([SIGMA]), 1.0)
        return angle


def turn(state: State, angle: float, with_velocity: bool) -> None:
    """Turn a state whose heading is unknown by what `compare` gave."""
    if abs(angle) > _CLOSE:
        state.turn(angle, _TURNED_SIGMA, with_velocity)
