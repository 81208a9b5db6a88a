"""Every setting, defined once for the ROS parameters, YAML files, ``--set`` and the reference page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gnss_ins_fusion.schema import changed, option, walk

Triple = tuple[float, float, float]
POINTS = ("base_link", "imu", "antenna")


def _time_offset(sensor: str) -> Any:
    return option(0.0, f"Seconds added to the stamps of {sensor}.", limits=(-4e9, 4e9))


@dataclass(frozen=True)
class ImuSettings:
    position: Triple = option((0.0, 0.0, 0.0), "Where the IMU is in base_link, in m.", limits=(-30, 30))
    rotation_deg: Triple | None = option(
        None,
        "Roll, pitch and yaw of the IMU in base_link, to some 10 degrees. If unset, found while driving.",
        kind=tuple,
        limits=(-360, 360),
    )
    accel_scale: Triple = option(
        (1.0, 1.0, 1.0), "Factor for each accelerometer: 9.80665 if it reads g.", limits=(-1e4, 1e4)
    )
    gyro_scale: Triple = option(
        (1.0, 1.0, 1.0), "Factor for each gyro: 0.0174533 if it reads degrees.", limits=(-1e4, 1e4)
    )
    accel_bias: Triple = option((0.0, 0.0, 0.0), "Subtracted after scaling, in m/s^2.", limits=(-20, 20))
    gyro_bias: Triple = option((0.0, 0.0, 0.0), "Subtracted after scaling, in rad/s.", limits=(-2, 2))
    accel_noise: float = option(
        1e-3, "Least noise, in m/s^2 per root Hz. More is measured while driving.", limits=(1e-6, 1)
    )
    gyro_noise: float = option(
        5e-5, "Least noise, in rad/s per root Hz. More is measured while driving.", limits=(1e-8, 0.1)
    )
    accel_bias_walk: float = option(5e-4, "Drift of the bias, in m/s^2 per root s.", limits=(1e-8, 0.1))
    gyro_bias_walk: float = option(2e-5, "Drift of the bias, in rad/s per root s.", limits=(1e-10, 0.01))
    time_offset: float = _time_offset("the IMU, its orientation and the magnetometer")
    clock_drift_ppm: float = option(
        0.0, "How much too fast the IMU's stamps advance from the first on.", limits=(-1e5, 1e5)
    )


@dataclass(frozen=True)
class GnssSettings:
    antenna_position: Triple | None = option(
        None,
        "Where the antenna is in base_link, in m. If unset, it is learned while driving.",
        kind=tuple,
        limits=(-30, 30),
    )
    use_position: bool = option(True, "Fuse the receiver's positions or, in tc, pseudoranges.", live=True)
    use_velocity: bool = option(True, "Fuse the receiver's velocities or, in tc, Doppler shifts.", live=True)
    velocity_frame: str = option(
        "auto",
        "Axes of the twist that goes with a NavSatFix, and of vx, vy, vz in gnss.csv. "
        "With auto they are found from the positions.",
        choices=("auto", "enu", "ned", "nwu", "ecef", "body"),
    )
    default_sigma: float | None = option(
        None,
        "Horizontal error of fixes that state none, in m. If unset, what is usual for their type.",
        kind=float,
        limits=(1e-3, 1e4),
    )
    time_offset: float = _time_offset("fixes, headings and observations")


@dataclass(frozen=True)
class TightSettings:
    weighting: str = option(
        "mixture",
        "How signals are weighed against multipath and NLOS reception.",
        choices=("mixture", "classical", "iae", "mls", "windowed"),
        live=True,
    )
    elevation_mask_deg: float = option(10.0, "Lower satellites are not used.", limits=(0, 90), live=True)
    cn0_mask: float = option(20.0, "Weaker signals are not used, in dB-Hz.", limits=(0, 60), live=True)
    max_satellites: int = option(
        30, "Of more than these, those with the best geometry are used.", limits=(1, 200), live=True
    )
    carrier_phase: bool = option(
        True, "Fuse the carrier phase and, with a base station, fix its ambiguities.", live=True
    )


@dataclass(frozen=True)
class EpfSettings:
    particles: int = option(500, "How many particles the epf draws.", limits=(20, 100_000), live=True)
    seed: int = option(0, "Seed of its random numbers.", limits=(0, 2**31 - 1), live=True)


@dataclass(frozen=True)
class SmootherSettings:
    enabled: bool = option(False, "In run, estimate each pose from the whole drive. The node ignores it.")


@dataclass(frozen=True)
class VehicleSettings:
    holonomic: bool = option(False, "The vehicle can move sideways, as on mecanum wheels.", live=True)


@dataclass(frozen=True)
class ZuptSettings:
    enabled: bool = option(
        True, "Zero-velocity updates: hold the velocity while the vehicle stands.", live=True
    )


@dataclass(frozen=True)
class ZaruSettings:
    enabled: bool = option(True, "Zero angular rate updates: learn the gyro bias while standing.", live=True)


@dataclass(frozen=True)
class NhcSettings:
    enabled: bool = option(
        True, "The non-holonomic constraint: the rear axle neither slides nor leaves the road.", live=True
    )
    sigma: float = option(
        0.02, "Least sliding of the rear axle, in m/s. More is measured.", limits=(1e-3, 10), live=True
    )


@dataclass(frozen=True)
class OdometerSettings:
    enabled: bool = option(True, "Fuse the vehicle's speed.", live=True)
    use_yaw_rate: bool = option(True, "Fuse the wheels' yaw rate.", live=True)
    scale: float = option(1.0, "Factor for the speed: 0.277778 if it is in km/h.", limits=(-1e3, 1e3))
    time_offset: float = _time_offset("the speed")


@dataclass(frozen=True)
class BaroSettings:
    enabled: bool = option(True, "Fuse the barometer, and check fixes against it.", live=True)
    scale: float = option(1.0, "Factor for the pressure: 100 if it is in hPa.", limits=(1e-6, 1e6))
    time_offset: float = _time_offset("the barometer")


@dataclass(frozen=True)
class HeadingSettings:
    enabled: bool = option(True, "Fuse the heading from two antennas.", live=True)
    offset_deg: float = option(
        0.0, "Direction of the antennas' baseline, clockwise from straight ahead.", limits=(-360, 360)
    )
    compass_yaw: bool = option(
        False, "The yaw of the heading's quaternion counts clockwise from north, as in nmea_navsat_driver."
    )


@dataclass(frozen=True)
class MagnetometerSettings:
    enabled: bool = option(False, "Take the first heading from a calibrated magnetometer.", live=True)
    declination_deg: float = option(0.0, "Magnetic north, clockwise from true north.", limits=(-180, 180))


@dataclass(frozen=True)
class OrientationSettings:
    enabled: bool = option(
        True, "Guess the first heading from the orientation that the IMU gives.", live=True
    )
    offset_deg: float = option(
        0.0, "Added to its yaw: 90 if that is zero when the IMU faces north, not east.", limits=(-360, 360)
    )


@dataclass(frozen=True)
class VisualOdometrySettings:
    enabled: bool = option(True, "Fuse the motion that visual or lidar odometry gives.", live=True)
    position: Triple = option(
        (0.0, 0.0, 0.0), "Where its child frame is in base_link, in m.", limits=(-30, 30)
    )
    rotation_deg: Triple = option(
        (0.0, 0.0, 0.0), "Roll, pitch and yaw of that frame in base_link.", limits=(-360, 360)
    )
    drift: float = option(
        0.02,
        "How far it strays, in m per root m of way; and a tenth of that in rad.",
        limits=(1e-4, 1),
        live=True,
    )
    time_offset: float = _time_offset("visual or lidar odometry")


@dataclass(frozen=True)
class PoseSettings:
    enabled: bool = option(
        True, "Fuse poses in map, from SLAM or AMCL. An initial pose is always taken.", live=True
    )
    time_offset: float = _time_offset("those poses")


@dataclass(frozen=True)
class InputSettings:
    max_delay: float = option(
        1.5, "A measurement that is later than this many seconds is counted and dropped.", limits=(0, 10)
    )
    reliable: bool = option(
        False, "The node subscribes reliably, so none is lost. Best-effort publishers are then not heard."
    )


@dataclass(frozen=True)
class OutputSettings:
    point: str = option("base_link", "The point that trajectory.csv and fusion/fix follow.", choices=POINTS)
    rate: float = option(
        50.0, "How often the node publishes, in Hz; 0 is at every IMU sample.", limits=(0, 1000), live=True
    )


@dataclass(frozen=True)
class FrameSettings:
    map: str = option("map", "Name of the east-north-up frame at the datum.")
    odom: str = option("odom", "Name of the continuous frame.")
    base_link: str = option("base_link", "Name of the vehicle's frame.")
    publish_map_to_odom: bool = option(True, "Publish the TF edge from map to odom.", live=True)
    publish_odom_to_base_link: bool = option(True, "Publish the TF edge from odom to base_link.", live=True)
    transform_tolerance: float = option(
        0.0,
        "Seconds by which the edge from map to odom is dated ahead, so that a lookup need not wait for it.",
        limits=(0, 5),
        live=True,
    )
    prediction: float = option(
        0.0,
        "Seconds by which the edge from odom to base_link is predicted and dated ahead, to the same end.",
        limits=(0, 0.2),
        live=True,
    )
    planar: bool = option(False, "The node's odometry and TF have no height, roll or pitch.")
    datum: Triple | None = option(
        None,
        "Origin of map: latitude and longitude in degrees, height in m. If unset, the first position.",
        kind=tuple,
    )


@dataclass(frozen=True)
class SavedSettings:
    file: str = option(
        "", "A file that keeps datum, calibration and parked pose from one start to the next. If empty, none."
    )
    datum: bool = option(True, "Load and save the datum.")
    calibration: bool = option(True, "Load and save the learned calibration.")
    pose: bool = option(True, "Save the pose whenever the vehicle stands, and begin the next drive from it.")


@dataclass(frozen=True)
class Settings:
    """An immutable set of settings. Start from ``Settings()`` and call `with_values`."""

    mode: str = option(
        "lc",
        "Fuse the receiver's fixes (lc), its raw observations (tc), or for each epoch the receiver's RTK fix "
        "where that is credible, else the raw signals (auto).",
        choices=("lc", "tc", "auto"),
        live=True,
    )
    estimator: str = option(
        "ekf", "Extended Kalman filter, or extended particle filter.", choices=("ekf", "epf"), live=True
    )
    imu: ImuSettings = field(default_factory=ImuSettings)
    gnss: GnssSettings = field(default_factory=GnssSettings)
    tc: TightSettings = field(default_factory=TightSettings)
    epf: EpfSettings = field(default_factory=EpfSettings)
    smoother: SmootherSettings = field(default_factory=SmootherSettings)
    zupt: ZuptSettings = field(default_factory=ZuptSettings)
    zaru: ZaruSettings = field(default_factory=ZaruSettings)
    nhc: NhcSettings = field(default_factory=NhcSettings)
    odometer: OdometerSettings = field(default_factory=OdometerSettings)
    baro: BaroSettings = field(default_factory=BaroSettings)
    heading: HeadingSettings = field(default_factory=HeadingSettings)
    magnetometer: MagnetometerSettings = field(default_factory=MagnetometerSettings)
    input: InputSettings = field(default_factory=InputSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
    frames: FrameSettings = field(default_factory=FrameSettings)
    saved: SavedSettings = field(default_factory=SavedSettings)
    # New sections go last, as the places of these arguments are public.
    vehicle: VehicleSettings = field(default_factory=VehicleSettings)
    orientation: OrientationSettings = field(default_factory=OrientationSettings)
    visual_odometry: VisualOdometrySettings = field(default_factory=VisualOdometrySettings)
    pose: PoseSettings = field(default_factory=PoseSettings)

    def with_values(self, values: Mapping[str, Any]) -> Settings:
        """A copy with `values` applied, as in ``{"nhc.enabled": False}``. Raises `InputError`."""
        return changed(self, values)

    def as_dict(self) -> dict[str, Any]:
        """Every value by its dotted key."""
        return {key: value for key, _, value in walk(self)}
