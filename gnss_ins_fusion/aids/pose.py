"""Position and heading of base_link: from SLAM, or said once by a person or the last drive."""

import math

import numpy as np

from gnss_ins_fusion.aids.aid import Aid
from gnss_ins_fusion.aids.baro import OFFSET, Baro
from gnss_ins_fusion.aids.vehicle_pose import vehicle_pose
from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.filter.layout import POSITION
from gnss_ins_fusion.filter.state import State, Variable
from gnss_ins_fusion.measurements import PoseFix
from gnss_ins_fusion.rotations import wrap, yaw_to_heading
from gnss_ins_fusion.vectors import Array

# Gauss-Markov errors of the map and of matching against it, in sigmas: east, north, up and yaw.
_BLOCK = (Variable(1.0, memory=20.0),) * 4
_WHITE_SHARE = 0.5  # of the sigma, which changes from one pose to the next
_LARGEST_LASTING = 3.0
_SIGMA, _LEAST_SIGMA = 0.15, 0.03  # m
_HEADING_SIGMA, _LEAST_HEADING_SIGMA = math.radians(2), math.radians(0.3)
_NO_HEIGHT = 1e3  # m
_WIDE = 10.0  # times the pose's sigmas: a prior that adds nothing to it
_WIDEST_HEADING = 1.0  # rad


def sigmas_of(fix: PoseFix) -> Array:
    """East, north, up and yaw."""
    level = max(fix.sigma or _SIGMA, _LEAST_SIGMA)
    up = max(fix.height_sigma or _NO_HEIGHT, _LEAST_SIGMA)
    return np.array([level, level, up, max(fix.heading_sigma or _HEADING_SIGMA, _LEAST_HEADING_SIGMA)])


def model(state: State, fix: PoseFix) -> tuple[Array, Array]:
    """Residual and Jacobian: east, north, up and yaw."""
    position_e, rotation_ev, _, H = vehicle_pose(state, fix.time, np.array(state.base_link_v))
    axes = np.array(state.axes)
    east, north, rise = axes @ rotation_ev[:, 0]
    yaw_axis = (axes[2] - rise * rotation_ev[:, 0]) / (1 - rise**2)
    offset = axes @ (geodetic_to_ecef(fix.latitude, fix.longitude, fix.height) - position_e)
    turn = wrap(yaw_to_heading(fix.heading) - math.atan2(north, east))
    return np.r_[offset, turn], np.vstack([axes @ H[:3], yaw_axis @ H[3:]])


class Pose(Aid):
    name = "pose"
    window_shape = (20, 4)
    window_span = 20.0

    said: PoseFix | None  # the initial pose that the filter rests on, until GNSS has judged it
    stands_until: float  # for want of wheels, the vehicle is taken to stand at that pose

    def __init__(self) -> None:
        super().__init__()
        self.said, self.stands_until = None, -math.inf

    def update(self, state: State, fix: PoseFix, reset: str = "") -> None:
        """With `reset`, the state has been brought to the pose by `move` and `turn`."""
        sigmas = sigmas_of(fix)
        if reset:
            self.stop(state)
        block = 0 if fix.initial else state.block(self.name, _BLOCK)
        residual, H = model(state, fix)
        if block:
            lasting = state.x[block : block + 4]  # without bounds they would hide a slow pull
            np.clip(lasting, -_LARGEST_LASTING, _LARGEST_LASTING, out=lasting)
            residual -= sigmas * lasting
            H[:, block : block + 4], sigmas = np.diag(sigmas), sigmas * _WHITE_SHARE
        if fix.height_sigma is None:
            residual[2], H[2] = 0.0, 0.0
        if self.fuse(state, fix.time, residual, H, sigmas**2, reset):
            self.said = fix if fix.initial else None


def move(state: State, fix: PoseFix, knows_height: bool) -> None:
    """Carry the estimate to the pose's place. One that `knows_height` keeps it, unless the pose has one."""
    up, sigmas = np.array(state.axes[2]), sigmas_of(fix)
    keeps_height = knows_height and fix.height_sigma is None
    up_variance = float(up @ state.P[POSITION : POSITION + 3, POSITION : POSITION + 3] @ up)
    if not knows_height:
        state.move_to(np.array(geodetic_to_ecef(fix.latitude, fix.longitude, fix.height)))
    offset = model(state, fix)[0][:3] * (1.0, 1.0, not keeps_height)
    state.move_to(state.position_e + offset @ state.axes)
    state.forget(POSITION, [_WIDE * sigmas[0]] * 3)
    up_sigma = math.sqrt(up_variance) if keeps_height else min(_WIDE * sigmas[2], _NO_HEIGHT)
    state.doubt_along(POSITION, state.axes[2], up_sigma)
    if Baro.name in state.blocks:
        state.doubt(state.blocks[Baro.name].start + OFFSET, 100 + abs(offset[2]), size=1)


def turn(state: State, fix: PoseFix, with_velocity: bool) -> None:
    """Give the estimate the pose's heading. See `State.turn` for `with_velocity`."""
    sigma = min(_WIDE * sigmas_of(fix)[3], _WIDEST_HEADING)
    state.turn(model(state, fix)[0][3], sigma, with_velocity)
