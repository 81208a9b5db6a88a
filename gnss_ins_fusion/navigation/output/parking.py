"""Which pose to keep for the next start."""

import math

from gnss_ins_fusion.earth import enu_axes, geodetic_to_ecef
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.rotations import wrap
from gnss_ins_fusion.vectors import as_vector, rotate

_PARKED_AFTER = 1.0  # s of standing
_KNOWN_HEADING = math.radians(20)  # largest sigma
# A parked vehicle may settle or be nudged by this much.
_SETTLING = 0.1  # m
_TWISTING = math.radians(1)


def parked_pose(base_link: Solution) -> PoseFix | None:
    variances = base_link.pose_covariance.diagonal().tolist()
    east, north, up, _, _, yaw = (math.sqrt(max(variance, 0.0)) for variance in variances)
    if not yaw < _KNOWN_HEADING:
        return None
    pose = base_link.latitude, base_link.longitude, base_link.height, base_link.heading
    sigmas = max(east, north, _SETTLING), max(yaw, _TWISTING), max(up, _SETTLING)
    return PoseFix(base_link.time, *pose, *sigmas, initial=True)


class Parking:
    """The power may be cut at any time, so `pose` is set once the vehicle stands, and gone as it leaves.

    It changes only then, which spares the disk.
    """

    def __init__(self, pose: PoseFix | None = None) -> None:
        self.pose = pose
        self._moved_at = math.nan
        self._is_current = False  # `pose` is of this stand

    def update(self, base_link: Solution, still: bool, ending: bool = False) -> bool:
        """Returns whether `pose` has changed. If the program is `ending`, the briefest stand counts."""
        before, time = self.pose, base_link.time
        if not (still and self._moved_at <= time):
            self._moved_at, self._is_current = time, False
        if self.pose is not None and _has_left(self.pose, base_link):
            self.pose = None
        is_due = time - self._moved_at >= _PARKED_AFTER and not (self._is_current and self.pose)
        if still and (ending or is_due):
            self.pose, self._is_current = parked_pose(base_link) or self.pose, True
        return self.pose is not before


def _has_left(pose: PoseFix, now: Solution) -> bool:
    offset_e = as_vector(now.position_e - geodetic_to_ecef(pose.latitude, pose.longitude, pose.height))
    east, north, _ = rotate(enu_axes(now.latitude, now.longitude), offset_e)
    turn = abs(wrap(now.heading - pose.heading))
    return math.hypot(east, north) > (pose.sigma or 0.0) or turn > (pose.heading_sigma or 0.0)
