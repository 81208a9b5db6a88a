"""Measurements to messages."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.formats.fixes.plain import STATUS_FIX, STATUS_GBAS_FIX
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.formats.messages.frames import Pose
from gnss_ins_fusion.formats.messages.raw_gnss import BROADCAST_LISTS, MEASURED
from gnss_ins_fusion.formats.messages.stamps import split_time
from gnss_ins_fusion.gnss.ephemeris import Broadcast
from gnss_ins_fusion.gnss.observations import Observations
from gnss_ins_fusion.gnss.signals import SYSTEM_LETTERS, satellite_name, signal_name
from gnss_ins_fusion.gps_time import to_week
from gnss_ins_fusion.measurements import (
    FixType,
    GnssFix,
    Heading,
    MagneticField,
    MapPose,
    Orientation,
    Pressure,
    Speed,
    VisualOdometry,
)
from gnss_ins_fusion.vectors import ZERO, Array

SERVICE_GPS = 1
_STATUS_OF = {FixType.SINGLE: STATUS_FIX, FixType.DGNSS: 1}  # STATUS_SBAS_FIX, as GBAS is taken to mean RTK
COVARIANCE_KNOWN = 3
_YAW_VARIANCE = 0.03  # (rad/s)^2; nominal, so that a yaw rate of zero differs from none


class Writer:
    """`new` has the message classes as attributes, such as ``new.Imu``. Their fields have defaults."""

    def __init__(self, new: Any) -> None:
        self._new = new

    def messages_of(self, item: Any) -> Iterator[tuple[str, Any]]:
        """The messages that carry a measurement or an epoch of observations, each with its topic."""
        if isinstance(item, GnssFix):
            yield names.SOLUTION, self.solution(item, names.ANTENNA_FRAME)
            plain = zip((names.FIX, names.VELOCITY), self.plain_fix(item, names.ANTENNA_FRAME), strict=True)
            yield from (pair for pair in plain if pair[1] is not None)
        elif isinstance(item, Observations):
            if not math.isfinite(item.receiver_time):
                return
            if item.station_position_e is None:
                yield names.OBSERVATIONS, self.observations(item, names.ANTENNA_FRAME)
            else:
                yield names.BASE_OBSERVATIONS, self.observations(item, "")
        elif isinstance(item, Speed):
            yield names.SPEED, self.speed(item, names.VEHICLE_FRAME)
        elif isinstance(item, Pressure):
            yield names.PRESSURE, self.pressure(item, names.VEHICLE_FRAME)
        elif isinstance(item, Heading):
            yield names.HEADING, self.heading(item, names.ANTENNA_FRAME)
        elif isinstance(item, Orientation):
            yield names.ORIENTATION, self.orientation(item, names.IMU_FRAME)
        elif isinstance(item, VisualOdometry):
            header = self.header(item.time, names.VISUAL_ODOM_FRAME)
            message = self._new.Odometry(header=header, child_frame_id=names.VISUAL_FRAME)
            pose = message.pose.pose
            fill_pose(pose.position, pose.orientation, Pose(item.rotation, item.position))
            yield names.VISUAL_ODOMETRY, message
        elif isinstance(item, MapPose):
            yield names.INITIAL_POSE if item.initial else names.MAP_POSE, self.map_pose(item, names.MAP_FRAME)
        else:
            yield names.MAGNETIC_FIELD, self.magnetic_field(item, names.IMU_FRAME)

    def stamp(self, time: float) -> Any:
        sec, nanosec = split_time(time)
        return self._new.Time(sec=sec, nanosec=nanosec)

    def header(self, time: float, frame: str) -> Any:
        return self._new.Header(stamp=self.stamp(time), frame_id=frame)

    def vector3(self, values: Sequence[float] | Array) -> Any:
        return self._new.Vector3(x=float(values[0]), y=float(values[1]), z=float(values[2]))

    def imu(self, time: float, specific_force: Any, angular_rate: Any, frame: str) -> Any:
        message = self._new.Imu(
            header=self.header(time, frame),
            linear_acceleration=self.vector3(specific_force),
            angular_velocity=self.vector3(angular_rate),
        )
        message.orientation_covariance[0] = -1.0  # there is no orientation
        return message

    def solution(self, fix: GnssFix, frame: str) -> Any:
        message = self._new.GnssSolution(
            header=self.header(fix.time, frame),
            fix_type=int(fix.fix_type),
            satellites=min(max(int(fix.satellites), 0), 0xFFFF),
            has_position=fix.position_e is not None,
            has_velocity=fix.velocity_e is not None,
        )
        for name in ("position", "position_covariance", "velocity", "velocity_covariance"):
            if (value := getattr(fix, f"{name}_e")) is not None:
                getattr(message, name)[:] = value.ravel()
        return message

    def fix(
        self,
        header: Any,
        place: Sequence[float],
        covariance_n: Array | None,
        fix_type: FixType = FixType.SINGLE,
    ) -> Any:
        """A NavSatFix. `place` is latitude, longitude and height."""
        status = _STATUS_OF.get(fix_type, STATUS_GBAS_FIX)
        message = self._new.NavSatFix(
            header=header,
            status=self._new.NavSatStatus(status=status, service=SERVICE_GPS),
            latitude=math.degrees(place[0]),
            longitude=math.degrees(place[1]),
            altitude=float(place[2]),
        )
        if covariance_n is not None:
            message.position_covariance[:] = covariance_n.ravel()
            message.position_covariance_type = COVARIANCE_KNOWN
        return message

    def plain_fix(self, fix: GnssFix, frame: str) -> tuple[Any, Any]:
        """NavSatFix and twist in east-north-up, or None, for those who know only the standard messages."""
        if fix.position_e is None:
            return None, None
        header = self.header(fix.time, frame)
        rotation_ne = np.array(enu_axes_at(fix.position_e))

        def turned(covariance_e: Array | None) -> Array | None:
            return None if covariance_e is None else rotation_ne @ covariance_e @ rotation_ne.T

        place = self.fix(
            header, ecef_to_geodetic(fix.position_e), turned(fix.position_covariance_e), fix.fix_type
        )
        if fix.velocity_e is None:
            return place, None
        return place, self._twist(header, rotation_ne @ fix.velocity_e, turned(fix.velocity_covariance_e))

    def speed(self, speed: Speed, frame: str) -> Any:
        covariance = np.diag([speed.sigma**2, 0.0, 0.0]) if speed.sigma else None
        message = self._twist(self.header(speed.time, frame), (speed.speed, 0.0, 0.0), covariance)
        if speed.yaw_rate is not None:
            message.twist.twist.angular.z, message.twist.covariance[-1] = float(speed.yaw_rate), _YAW_VARIANCE
        return message

    def pressure(self, pressure: Pressure, frame: str) -> Any:
        header = self.header(pressure.time, frame)
        return self._new.FluidPressure(header=header, fluid_pressure=float(pressure.pressure))

    def heading(self, heading: Heading, frame: str) -> Any:
        header, sigma = self.header(heading.time, frame), float(heading.sigma or 0)
        return self._new.GnssHeading(header=header, heading=float(heading.heading), sigma=sigma)

    def magnetic_field(self, field: MagneticField, frame: str) -> Any:
        header = self.header(field.time, frame)
        return self._new.MagneticField(header=header, magnetic_field=self.vector3(field.field))

    def orientation(self, reading: Orientation, frame: str) -> Any:
        message = self._new.QuaternionStamped(header=self.header(reading.time, frame))
        turn = message.quaternion
        turn.x, turn.y, turn.z, turn.w = Pose(reading.rotation_nb, np.zeros(3)).quaternion()
        return message

    def map_pose(self, pose: MapPose, frame: str) -> Any:
        message = self._new.PoseWithCovarianceStamped(header=self.header(pose.time, frame))
        rotation, position = euler2mat(0.0, 0.0, pose.yaw), (pose.x, pose.y, pose.z or 0.0)
        bare = message.pose.pose
        fill_pose(bare.position, bare.orientation, Pose(rotation, np.array(position, float)))
        message.pose.covariance[[0, 7, 35]] = np.square(
            [pose.sigma or 0, pose.sigma or 0, pose.yaw_sigma or 0]
        )
        return message

    def observations(self, observations: Observations, frame: str) -> Any:
        week, time_of_week = to_week(float(observations.receiver_time))
        message = self._new.GnssObservations(
            header=self.header(observations.time, frame), gps_week=week, gps_tow=time_of_week
        )
        message.signals = [
            self._new.GnssSignal(
                satellite=satellite_name(satellite),
                code=signal_name(code),
                **dict(zip(MEASURED, values, strict=True)),
            )
            for satellite, code, *values in observations.signals[["satellite", "code", *MEASURED]].tolist()
        ]
        if observations.station_position_e is not None:
            message.has_station_position = True
            message.station_position[:] = observations.station_position_e
        return message

    def ephemerides(self, header: Any, broadcasts: list[Broadcast]) -> Any:
        lists = {
            name: [self._broadcast(item) for item in broadcasts if isinstance(item, kind)]
            for name, kind in BROADCAST_LISTS.items()
        }
        return self._new.GnssEphemerides(header=header, **lists)

    def odometry(
        self, header: Any, child: str, pose: Pose, covariance: Array, twist: tuple[Array, Array, Array]
    ) -> Any:
        """`twist` is the velocity, the angular rate and their covariance, on the axes of `child`."""
        message = self._new.Odometry(header=header, child_frame_id=child)
        fill_pose(message.pose.pose.position, message.pose.pose.orientation, pose)
        message.pose.covariance[:] = covariance.ravel()
        message.twist.twist.linear, message.twist.twist.angular = map(self.vector3, twist[:2])
        message.twist.covariance[:] = twist[2].ravel()
        return message

    def transform(self, header: Any, child: str, pose: Pose) -> Any:
        edge = self._new.TransformStamped(header=header, child_frame_id=child)
        fill_pose(edge.transform.translation, edge.transform.rotation, pose)
        return edge

    def mounting(self, time: float, values: Mapping[str, Any], base_link: str = names.VEHICLE_FRAME) -> list:
        """The static transforms from which `Mounting` would find these settings."""
        header, edges = self.header(time, base_link), []
        for sensor, frame in (("imu", names.IMU_FRAME), ("visual_odometry", names.VISUAL_FRAME)):
            if values.keys() & {f"{sensor}.position", f"{sensor}.rotation_deg"}:
                rotation = euler2mat(*np.radians(values.get(f"{sensor}.rotation_deg", ZERO)))
                pose = Pose(rotation, np.array(values.get(f"{sensor}.position", ZERO), float))
                edges.append(self.transform(header, frame, pose))
        if antenna := values.get("gnss.antenna_position"):
            edges.append(
                self.transform(header, names.ANTENNA_FRAME, Pose(np.eye(3), np.array(antenna, float)))
            )
        return edges

    def _broadcast(self, broadcast: Broadcast) -> Any:
        values: dict[str, Any] = {}
        for field in dataclasses.fields(broadcast):
            value = getattr(broadcast, field.name)
            if field.name == "satellite":
                values[field.name] = satellite_name(value)
            elif field.name == "system":
                values[field.name] = SYSTEM_LETTERS[value]
            else:
                values[field.name] = float(value) if field.type is float else int(value)
        return getattr(self._new, type(broadcast).__name__)(**values)

    def _twist(self, header: Any, velocity: Any, covariance: Array | None) -> Any:
        message = self._new.TwistWithCovarianceStamped(header=header)
        message.twist.twist.linear = self.vector3(velocity)
        if covariance is not None:
            message.twist.covariance.reshape(6, 6)[:3, :3] = covariance
        return message


def fill_pose(position: Any, orientation: Any, pose: Pose) -> None:
    position.x, position.y, position.z = pose.position.tolist()
    orientation.x, orientation.y, orientation.z, orientation.w = pose.quaternion()
