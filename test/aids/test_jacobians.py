"""Each analytic Jacobian against central differences, at a state with nothing special about it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_ins_fusion import PoseFix, Settings
from gnss_ins_fusion.aids import (
    baro,
    carrier_phase,
    doppler,
    heading,
    nhc,
    odometer,
    pose,
    position,
    pseudorange,
    velocity,
    visual_odometry,
    zaru,
    zupt,
)
from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.filter import imu_record as record
from gnss_ins_fusion.filter import kalman, strapdown
from gnss_ins_fusion.filter import layout as at
from gnss_ins_fusion.filter.state import State
from gnss_ins_fusion.gnss.residuals import RESIDUAL
from gnss_ins_fusion.navigation.output import results
from gnss_ins_fusion.settings import POINTS

BLOCK = at.CORE_SIZE
PLACE = np.array(geodetic_to_ecef(0.7, 2.0, 300.0))
NOW = 100.0


@pytest.fixture
def state():
    generator = np.random.default_rng(3)
    state = State(
        Settings().with_values({"imu.position": [1, 0.2, 0.4]}),
        NOW,
        Rotation.from_rotvec([0.3, -0.5, 1]).as_matrix(),
    )
    state.append("aids", 16)
    state.move_to(PLACE)
    state.turn(0.8, 0.1)
    error = generator.normal(0, 0.02, len(state.x))
    error[at.GYRO_BIAS : at.INERTIAL_SIZE] /= 10
    error[BLOCK : BLOCK + 2] /= 4
    error[at.AXLE : at.IMU_DELAY] *= 50
    kalman.correct(state.x, state.motion, error)
    state.velocity_e[:] = state.rotation_eb @ state.rotation_vb.T @ [11.0, 0.3, -0.2]
    rate = state.rotation_vb.T @ [0.02, -0.03, 0.25]
    state.motion[at.RATE_B : at.RATE_B + 6] = *rate, *generator.normal(0, 1, 3)
    state.ticks[:, record.TICK_TIME] = NOW - 0.1 * np.arange(len(state.ticks))
    state.ticks[:, record.TICK_RATE : record.TICK_RATE + 3] = rate
    state.ticks[:, record.TICK_SPEED_GAINED] = -0.13 * np.arange(len(state.ticks))
    return state


def differences(state, function, step=1e-4):
    """Of `function(state)`, by each error of the state."""
    columns = []
    for error in np.eye(len(state.x)) * step:
        plus, minus = state.copy(), state.copy()
        kalman.correct(plus.x, plus.motion, error)
        kalman.correct(minus.x, minus.motion, -error)
        columns.append((np.atleast_1d(function(plus)) - function(minus)) / (2 * step))
    return np.array(columns).T


def signals():
    generator, rows = np.random.default_rng(4), np.zeros(3, RESIDUAL)
    rows["line_of_sight_e"] = Rotation.random(3, random_state=4).as_matrix()[:, 0]
    for name in ("elevation", "azimuth", "ionosphere"):
        rows[name] = generator.uniform(0.2, 1.2, 3)
    rows["differential"][1] = True
    return rows


ROWS, ORIGIN, COLUMNS = signals(), tuple(PLACE), BLOCK + 4 + np.arange(9).reshape(3, 3)
LATER = NOW + 0.01
RESIDUALS = {
    "position": lambda s: position.model(s.x, s.motion, LATER, PLACE, BLOCK, np.arange(1.0, 7.0)),
    "velocity": lambda s: velocity.model(s.x, s.motion, s.ticks, BLOCK, LATER, s.velocity_e * 0, np.ones(3)),
    "pose": lambda s: pose.model(s, PoseFix(NOW, 0.7, 2.0, 300.0, 1.0)),
    "zupt": lambda s: zupt.model(s.x, s.motion),
    "zaru": lambda s: zaru.model(s.x, s.motion, s.running, s.ticks),
    "nhc": lambda s: nhc.model(s.x, s.motion, s.running, s.ticks, BLOCK, 3),
    "doppler": lambda s: doppler.model(s.x, s.motion, LATER, ROWS, BLOCK),
    "pseudorange": lambda s: pseudorange.model(s.x, s.motion, LATER, ROWS, ORIGIN, BLOCK, BLOCK + 1, COLUMNS),
    "carrier_phase": lambda s: carrier_phase.model(s.x, s.motion, LATER, ROWS, ORIGIN, BLOCK, COLUMNS[0]),
}
PREDICTIONS = {
    "odometer": lambda s: odometer.model(s.x, s.motion, s.running, s.ticks, BLOCK, NOW - 0.45, 1.0),
    "baro": lambda s: baro.model(s.x, BLOCK, 30.0, 120.0),
    "heading": lambda s: heading.model(s.x, s.motion, BLOCK, LATER, 0.4),
}
# The gyros' errors act on the swing of a lever arm too, by less than its noise. The filter leaves that out.
LEFT_OUT = {"nhc": np.r_[at.GYRO_BIAS : at.INERTIAL_SIZE], "zaru": np.r_[at.GYRO_SCALE : at.AXLE]}


def test_the_jacobian_of_a_lidars_pose(state):
    mounting = {"visual_odometry.position": (0.5, 0.2, 1), "visual_odometry.rotation_deg": (0, 9, 80)}
    settings = Settings().with_values(mounting).visual_odometry
    _, rotation_es, H = visual_odometry.sensor_pose(state, BLOCK, NOW, settings)

    def place_and_turn(state):
        position_e, rotation, _ = visual_odometry.sensor_pose(state, BLOCK, NOW, settings)
        return np.r_[position_e, Rotation.from_matrix(rotation @ rotation_es.T).as_rotvec()]

    np.testing.assert_allclose(H, differences(state, place_and_turn), atol=0.01, rtol=0.005)


@pytest.mark.parametrize("name", [*RESIDUALS, *PREDICTIONS])
def test_the_jacobian_of_each_aid(state, name):
    model, sign = (RESIDUALS[name], -1) if name in RESIDUALS else (PREDICTIONS[name], 1)
    if name == "velocity":  # no residual, or turning the axes would turn that too
        model = lambda s: velocity.model(s.x, s.motion, s.ticks, BLOCK, LATER, state.velocity_e, np.ones(3))  # noqa: E731
    numeric, analytic = sign * differences(state, lambda s: model(s)[0]), model(state)[1]
    analytic = np.pad(analytic, ((0, 0), (0, len(state.x) - analytic.shape[1])))
    numeric[:, LEFT_OUT.get(name, [])] = 0
    np.testing.assert_allclose(analytic, numeric, atol=0.01, rtol=0.005)


@pytest.mark.parametrize("point", ["base_link", "antenna"])
def test_the_jacobian_of_the_output(state, point):
    state.x[at.IMU_DELAY] = 0.0
    values = np.empty(results.POSE_SIZE)
    analytic = results.pose(state, NOW, POINTS.index(point), 0.0, values)

    def pose(other):
        results.pose(other, NOW, POINTS.index(point), 0.0, new := np.empty(results.POSE_SIZE))
        turn = Rotation.from_matrix(new[6:15].reshape(3, 3) @ values[6:15].reshape(3, 3).T).as_rotvec()
        return np.concatenate([state.axes @ (new[:3] - values[:3]), turn, new[3:6]])

    np.testing.assert_allclose(analytic, differences(state, pose)[:, : analytic.shape[1]], atol=1e-4)


def test_the_transition_of_the_strapdown(state):
    force, rate, dt = (1.0, -2.0, 9.0), (0.1, -0.2, 0.3), 1e-3
    state.motion[at.SMOOTH_FORCE : at.SMOOTH_FORCE + 6] = *force, *rate
    after, F = state.copy(), np.zeros((at.NAVIGATION_SIZE, at.INERTIAL_SIZE))
    strapdown.integrate(after.x, after.motion, force, rate, dt, False, F)

    def step(other):
        strapdown.integrate(other.x, other.motion, force, rate, dt, False, F.copy())
        turn = Rotation.from_matrix(other.rotation_eb @ after.rotation_eb.T).as_rotvec()
        return np.concatenate([turn, (other.x - after.x)[at.VELOCITY : at.NAVIGATION_SIZE]])

    numeric = differences(state, step, 1e-3)[:, : at.INERTIAL_SIZE] - np.eye(*F.shape)
    np.testing.assert_allclose(F / dt, numeric / dt, atol=0.012)
    # The earth's rate and the gradient of gravity are far smaller than the rest.
    np.testing.assert_allclose(F[:3, :3] / dt, numeric[:3, :3] / dt, atol=2e-6)
    np.testing.assert_allclose(F[3:6, 3:6] / dt, numeric[3:6, 3:6] / dt, atol=2e-6)
    far = differences(state, step, 10.0)[3:6, 6:9]
    np.testing.assert_allclose(F[3:6, 6:9] / dt, far / dt, atol=4e-8)
