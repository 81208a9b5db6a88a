"""Standard messages as other drivers fill them."""

import math

import numpy as np
import pytest

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes, geodetic_to_ecef
from gnss_ins_fusion.formats.bags.types import Constructors
from gnss_ins_fusion.formats.fixes.velocity_frame import Twist
from gnss_ins_fusion.formats.messages import readers
from gnss_ins_fusion.formats.messages.epochs import EpochMerger
from gnss_ins_fusion.formats.messages.writers import Writer
from gnss_ins_fusion.measurements import GnssFix, Speed

new = Constructors()
write = Writer(new)
START, PLACE = 1.4e9, (0.9, 0.2, 300.0)
AXES = np.array(enu_axes(*PLACE[:2]))
TIMES = np.arange(0, 60, 0.2)
SPEEDS, YAWS = np.clip(2 * (TIMES - 5), 0, 12), 0.3 + 0.06 * np.clip(TIMES - 20, 0, 25)
VELOCITIES = SPEEDS[:, None] * np.c_[np.cos(YAWS), np.sin(YAWS), 0.08 + 0 * YAWS]


def merged(written, frame="auto", delays=0.0, spoil=lambda time: 0.0):
    """The merger and what it gives, for a drive with one bend whose twists are `written`."""
    rng, merger, items = np.random.default_rng(1), EpochMerger(frame), []
    merger.gives_speed = True
    places = 0.2 * (np.cumsum(VELOCITIES, axis=0) - VELOCITIES / 2) + rng.normal(0, 0.3, VELOCITIES.shape)
    for time, place, velocity in zip(TIMES + delays, places, written, strict=True):
        position_e = geodetic_to_ecef(*PLACE) + (place + spoil(time)) @ AXES
        items += merger.add_part(Twist(START + time, tuple(velocity), None))
        items += merger.add_part(GnssFix(START + time, position_e, np.eye(3)))
    return merger, items + merger.advance(math.inf)


def velocity_errors(fixes):
    pairs = zip(fixes, VELOCITIES, strict=True)
    return np.array(
        [np.full(3, math.nan) if f.velocity_e is None else AXES @ f.velocity_e - v for f, v in pairs]
    )


def turned(degrees):
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return VELOCITIES @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


NED = VELOCITIES[:, [1, 0, 2]] * (1, 1, -1)


@pytest.mark.parametrize(
    ("written", "remark"),
    [
        (VELOCITIES, ""),
        (NED, "x north and y east"),
        (turned(90), "x north and y west"),
        (turned(140), "a turned map"),
        (VELOCITIES @ AXES, "ECEF"),
    ],
)
def test_the_frame_of_a_velocity_is_found(written, remark):
    merger, fixes = merged(written)
    errors = velocity_errors(fixes)
    assert np.isfinite(errors[TIMES > 30]).all() and abs(errors[TIMES > 45]).max() < 0.25
    for error, fix in zip(errors, fixes, strict=True):  # and until then none is given that misleads
        if fix.velocity_e is not None:
            sigma = (
                0.2
                if fix.velocity_covariance_e is None
                else (AXES @ fix.velocity_covariance_e @ AXES.T).diagonal() ** 0.5
            )
            assert (abs(error) < 3 * sigma).all()
    assert remark in merger.remark and bool(remark) == bool(merger.remark)


def test_a_stated_frame_holds_from_the_first_fix():
    assert abs(velocity_errors(merged(NED, "ned")[1])).max() < 1e-3


def test_false_fixes_do_not_change_a_frame_that_is_known():
    merger, fixes = merged(VELOCITIES, spoil=lambda time: np.array([0, 15, 0]) * np.clip(time - 45, 0, 8))
    assert abs(velocity_errors(fixes)[TIMES > 30]).max() < 1e-3 and not merger.remark


def test_a_velocity_on_the_vehicles_axes_gives_its_speed():
    merger, items = merged(SPEEDS[:, None] * (1, 0, 0))
    assert "vehicle's axes" in merger.remark
    assert not any(item.velocity_e.any() for item in items if getattr(item, "velocity_e", None) is not None)
    assert [item.speed for item in items if isinstance(item, Speed)][-100:] == [12] * 100


def test_a_velocity_that_fits_no_frame_is_set_aside():
    merger, fixes = merged(3.6 * VELOCITIES)
    assert merger.velocity_set_aside and np.isnan(velocity_errors(fixes)[TIMES > 6]).all()


def test_stamps_of_arrival_are_told_from_gnss_time():
    late = 0.13 + np.random.default_rng(2).uniform(0, 0.02, len(TIMES))
    assert all(fix.host_stamped for fix in merged(VELOCITIES, delays=late)[1][2:])
    assert merged(VELOCITIES, delays=late - late[0] + 0.2502)[1][0].host_stamped
    assert not any(fix.host_stamped for fix in merged(VELOCITIES, delays=-4e-4)[1][1:])


@pytest.mark.parametrize("status", [-1, -2])
def test_a_negative_status_is_no_fix(status):
    message = write.fix(write.header(START, ""), (0, 0, 0), None)
    message.status.status = status
    assert readers.read_fix(message) is None


def test_a_fix_without_altitude_keeps_the_last_height_and_claims_none():
    merger = EpochMerger()
    for time, height in enumerate((300.0, math.nan)):
        message = write.fix(write.header(START + time, ""), (*PLACE[:2], height), np.diag([4, 9, height]))
        (fix,) = merger.add_part(readers.read_fix(message))
    assert ecef_to_geodetic(fix.position_e) == pytest.approx(PLACE, rel=1e-9)
    assert (AXES @ fix.position_covariance_e @ AXES.T).diagonal() == pytest.approx([4, 9, 1e8])


def test_samples_with_a_covariance_of_minus_one_are_used_if_there_are_any():
    message = write.imu(START, (0, 0, 9.8), (0, 0, 0.1), "")
    message.linear_acceleration_covariance[0] = message.angular_velocity_covariance[0] = -1
    assert readers.read_imu(message) == (START, (0, 0, 9.8), (0, 0, 0.1))
    message.linear_acceleration.z = 0.0
    with pytest.raises(readers.BadMessage):
        readers.read_imu(message)


def test_wheel_odometry_has_a_sign_and_a_yaw_rate():
    message = new.Odometry(header=write.header(START, "odom"))
    message.twist.twist.linear.x, message.twist.twist.angular.z = -0.2, 0.5
    assert readers.read_speed(message) == Speed(START, -0.2, None, True, 0.5)
    message.twist.covariance[-1] = 1e6
    assert readers.read_speed(message) == Speed(START, -0.2, None, True, None)
    for speed in (Speed(START, 3.0, 0.5), Speed(START, 3.0, 0.5, True, 0.0)):
        assert readers.read_speed(write.speed(speed, "")) == speed
