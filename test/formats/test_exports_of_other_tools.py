"""Drive folders of CSV files as ROS, PlotJuggler, EuRoC, PX4 and phones write them."""

import contextlib
import math

import numpy as np
import pytest
from support.drive_events import by_kind

from gnss_ins_fusion.earth import ecef_to_geodetic, enu_axes_at
from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.drives.folder_writer import write_drive_files
from gnss_ins_fusion.formats.fixes import geoid
from gnss_ins_fusion.formats.opening import open_drive
from gnss_ins_fusion.gps_time import from_unix
from gnss_ins_fusion.measurements import FixType

pytestmark = pytest.mark.filterwarnings("error")

UNIX, BOOTED = 1403636579, 500  # the first could be GPS time too, and the second a date if it were in µs
FORCE, RATE, NINE = "0.1,0.2,9.8", "0.001,0.002,0.003", ",".join(["0.0"] * 9)
THIRTY_SIX = ",".join([NINE] * 4)


def numbered(name, marks):
    return ",".join(f"{name}{mark}" for mark in marks)


def table(header, row, start=UNIX, step=0.01, count=5):
    """`row` may hold the time in any unit."""
    lines = [header] * bool(header)
    for ns in (start * 10**9 + round(step * 1e9) * k for k in range(count)):
        times = {"ns": ns, "us": ns // 10**3, "ms": ns // 10**6, "s": f"{ns / 1e9:.3f}"}
        lines.append(row.format(**times, sec=ns // 10**9, nanosec=ns % 10**9, late=ns + 4 * 10**6))
    return "\n".join(lines) + "\n"


def plain_imu(start=UNIX):
    return table("unix_time,ax,ay,az,gx,gy,gz", f"{{s}},{FORCE},{RATE}", start, count=100)


@pytest.fixture
def read(tmp_path):
    def read(files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return by_kind(open_drive(tmp_path).events())

    return read


ROS_1 = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
ROS_1_IMU = (
    ROS_1 + numbered("field.angular_velocity.", "xyz") + "," + numbered("field.linear_acceleration.", "xyz")
)
JUGGLED = numbered("/imu/angular_velocity/", "xyz") + "," + numbered("/imu/linear_acceleration/", "xyz")
PX4_IMU = "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt,accelerometer_timestamp_relative,"
PX4_IMU += "accelerometer_m_s2[0],accelerometer_m_s2[1],accelerometer_m_s2[2]"
GNSSLOGGER = (
    "# UncalAccel,utcTimeMillis,elapsedRealtimeNanos,UncalAccelXMps2,UncalAccelYMps2,UncalAccelZMps2\n#\n"
    "# UncalGyro,utcTimeMillis,elapsedRealtimeNanos,UncalGyroXRadPerSec,UncalGyroYRadPerSec,"
    "UncalGyroZRadPerSec\n"
    "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,BearingDegrees,"
    "UnixTimeMillis,VerticalAccuracyMeters\n#"
)
GNSSLOGGER_ROWS = (
    f"UncalAccel,{{ms}},7,{FORCE}\nRaw,{{ms}},1,2\nUncalGyro,{{ms}},7,{RATE}\n"
    "Fix,FLP,49,12,500,5,30,0,{ms},4\nFix,GPS,48.5,11.25,600,5,2.828427,36.869898,{ms},4"
)
SENSORLOG = "loggingTime(txt),accelerometerTimestamp_sinceReboot(s)," + ",".join(
    [*(f"accelerometerAcceleration{a}(G)" for a in "XYZ"), *(f"gyroRotation{a}(rad/s)" for a in "XYZ")]
)
IN_G = [value / 9.80665 for value in (0.1, 0.2, 9.8)]
PHONE = "time,seconds_elapsed,z,y,x"

IMUS = {
    "rostopic": {"imu.csv": table(ROS_1_IMU, f"{{late}},0,{{ns}},imu,{RATE},{FORCE}")},
    "rostopic without stamps": {"imu.csv": table(ROS_1_IMU, f"{{ns}},0,0,imu,{RATE},{FORCE}")},
    "ros2 topic echo": {
        "imu.csv": table("", f"{{sec}},{{nanosec}},imu,0,0,0,1,{NINE},{RATE},{NINE},{FORCE},{NINE}")
    },
    "PlotJuggler": {"imu.csv": table(f"__time,{JUGGLED}", f"{{s}},{RATE},{FORCE}")},
    "PlotJuggler with two topics": {
        "imu.csv": table(
            f"__time,/fix/header/stamp,/fix/latitude,/imu/header/stamp,{JUGGLED}",
            f"{UNIX},,,{{s}},{RATE},{FORCE}\n{UNIX},{UNIX},48,,,,,,,",
        )
    },
    "EuRoC": {
        "imu.csv": table(
            ",".join(["#timestamp [ns]", *(f"w_RS_S_{a} [rad s^-1]" for a in "xyz")])
            + "".join(f",a_RS_S_{a} [m s^-2]" for a in "xyz"),
            f"{{ns}},{RATE},{FORCE}",
        )
    },
    "GnssLogger": {"gnss_log_2014.txt": table(GNSSLOGGER, GNSSLOGGER_ROWS)},
    "SensorLog": {
        "imu.csv": table(
            SENSORLOG, "2014-06-24 21:02:59.{nanosec:09} +0200,7," + "".join(f"{-g}," for g in IN_G) + RATE
        )
    },
    "Sensor Logger": {
        "Accelerometer.csv": table(PHONE, "{ns},0,0.3,0.2,0.1", UNIX - 1, 0.007, 300),
        "Gravity.csv": table(PHONE, "{ns},0,9.5,0,0"),
        "Gyroscope.csv": table(PHONE, "{ns},0,0.003,0.002,0.001"),
    },
}
ELAPSED = {
    "PX4": {"log_3_sensor_combined_0.csv": table(PX4_IMU, f"{{us}},{RATE},4000,0,{FORCE}", BOOTED)},
    "phyphox": {
        "Accelerometer.csv": table(
            '"Time (s)","X (m/s^2)","Y (m/s^2)","Z (m/s^2)"', f"{{s}},{FORCE}", BOOTED
        ),
        "Gravity.csv": table('"Time (s)","X (m/s^2)","Y (m/s^2)","Z (m/s^2)"', f"{{s}},{FORCE}", BOOTED),
        "Gyroscope.csv": table(
            "Time (s)," + ",".join(f"Gyroscope {a} (rad/s)" for a in "xyz"), f"{{s}},{RATE}", BOOTED
        ),
    },
    "Physics Toolbox": {
        "imu.csv": table(
            "time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz", "{s}," + ",".join(map(str, IN_G)) + f",0,0,0,{RATE}", BOOTED
        )
    },
    "a simulator's stamps": {"imu.csv": table(ROS_1_IMU, f"{{ns}},0,{{ns}},imu,{RATE},{FORCE}", BOOTED)},
    **{
        unit: {"imu.csv": table("timestamp,ax,ay,az,gx,gy,gz", f"{{{unit}}},{FORCE},{RATE}", BOOTED)}
        for unit in ("s", "ms", "us", "ns")
    },
}


@pytest.mark.parametrize("tool", IMUS | ELAPSED)
def test_the_imu(read, tool):
    rows, start = read((IMUS | ELAPSED)[tool])["imu"], UNIX if tool in IMUS else BOOTED
    np.testing.assert_allclose(rows[:, 0] - from_unix(start), np.arange(5) / 100, atol=1e-6)
    np.testing.assert_allclose(rows[:, 1:], [[0.1, 0.2, 9.8, 0.001, 0.002, 0.003]] * 5)


@pytest.mark.parametrize("start", [0, 1700, 500_000])
def test_nanoseconds_since_booting_are_not_taken_for_a_date(read, start):
    rows = read({"imu.csv": table("timestamp,ax,ay,az,gx,gy,gz", f"{{ns}},{FORCE},{RATE}", start)})["imu"]
    np.testing.assert_allclose(rows[:, 0] - from_unix(start), np.arange(5) / 100, atol=1e-6)


@pytest.mark.parametrize(("imu", "speed"), [(0, UNIX), (UNIX, 0)])
def test_elapsed_times_do_not_go_with_dates(read, imu, speed):
    with pytest.raises(InputError, match=r"speed.csv: only one .* from the start of the recording; let all"):
        read({"imu.csv": plain_imu(imu), "speed.csv": table("unix_time,speed", "{s},1", speed)})


NAV_SAT_FIX = "0,1,48.5,11.25,600,4,0,0,0,4,0,0,0,16,2"
FIX_FIELDS = ["status.status", "status.service", "latitude", "longitude", "altitude"]
FIX_FIELDS += [*(f"position_covariance{k}" for k in range(9)), "position_covariance_type"]
JUGGLED_FIX = [f"/fix/{name}".replace(".", "/") for name in FIX_FIELDS[:5]]
JUGGLED_FIX += [f"/fix/position_covariance/[{k};{k}]" for k in range(3)]
PX4_FIX = "timestamp,time_utc_usec,{},s_variance_m_s,eph,epv,vel_m_s,vel_n_m_s,vel_e_m_s,vel_d_m_s,fix_type"
PX4_REST = "0.3,2.828427,4,5,4,3,0,3"

# Header, row, and whether it has a velocity.
FIXES = {
    "ours": ("utc,lat,lon,h,sigma_e,sigma_n,sigma_u,ve,vn,vu", "{s},48.5,11.25,600,2,2,4,3,4,0", True),
    "rostopic": (ROS_1 + numbered("field.", FIX_FIELDS), "{late},0,{ns},gps," + NAV_SAT_FIX, False),
    "ros2 topic echo": ("", "{sec},{nanosec},," + NAV_SAT_FIX, False),
    "PlotJuggler": (",".join(["__time", *JUGGLED_FIX]), "{s},0,1,48.5,11.25,600,4,4,16", False),
    "PX4": (
        PX4_FIX.format("latitude_deg,longitude_deg,altitude_msl_m,altitude_ellipsoid_m"),
        "{us},9,48.5,11.25,553,600," + PX4_REST,
        True,
    ),
    "older PX4": (
        PX4_FIX.format("lat,lon,alt,alt_ellipsoid"),
        "{us},9,485000000,112500000,553000,600000," + PX4_REST,
        True,
    ),
    "Sensor Logger": (
        "time,seconds_elapsed,verticalAccuracy,horizontalAccuracy,speed,bearing,altitude,longitude,latitude",
        "{ns},0,4,2.828427,5,36.869898,600,11.25,48.5",
        True,
    ),
    "GnssLogger": (GNSSLOGGER, GNSSLOGGER_ROWS, True),
}  # fmt: skip


@pytest.mark.parametrize("tool", FIXES)
def test_fixes(read, tool):
    header, row, moves = FIXES[tool]
    fixes = read({"imu.csv": plain_imu(), "gnss.csv": table(header, row, step=0.2)})["fix"]
    np.testing.assert_allclose([fix.time - from_unix(UNIX) for fix in fixes], np.arange(5) / 5, atol=1e-6)
    fix, axes = fixes[0], np.array(enu_axes_at(fixes[0].position_e))
    assert ecef_to_geodetic(fix.position_e) == pytest.approx((*np.radians([48.5, 11.25]), 600), rel=1e-9)
    assert (axes @ fix.position_covariance_e @ axes.T).diagonal() == pytest.approx([4, 4, 16])
    assert axes @ fix.velocity_e == pytest.approx([3, 4, 0], abs=1e-6) if moves else fix.velocity_e is None


def test_heights_of_phones_that_are_above_sea_level(read, need):
    need((separation := geoid.separation(*np.radians([48.5, 11.25]))) is not None, "Debian's proj-data")
    header = "Time (s),Latitude (°),Longitude (°),Height (m),Velocity (m/s),Direction (°),"
    header += "Horizontal Accuracy (m),Vertical Accuracy (°)"
    files = {"imu.csv": plain_imu(0), "Location.csv": table(header, "{s},48.5,11.25,553,NaN,NaN,3,4", 0, 0.2)}
    assert ecef_to_geodetic(read(files)["fix"][0].position_e)[2] == pytest.approx(553 + separation)


def test_rows_without_a_fix_and_repeated_rows_give_none(read):
    rows = ["0,48,11,4", "0,48,11,4", "0.2,48,11,0", "0.4,0,0,1", "0.6,,,1", "0.8,48,11,5"]
    fixes = read({"imu.csv": plain_imu(0), "gnss.csv": "\n".join(["time,lat,lon,fix_quality", *rows, ""])})[
        "fix"
    ]
    assert [fix.fix_type for fix in fixes] == [FixType.FIXED, FixType.FLOAT]
    with pytest.raises(InputError, match=r"gnss.csv: 4830, 1115 is no latitude and longitude; give decimal"):
        read({"gnss.csv": "time,lat,lon\n0.1,4830,1115\n"})


@pytest.mark.parametrize("apart", [False, True])
def test_a_velocity_on_unnamed_axes_is_checked_against_the_positions(read, apart):
    """North for 10 s and then east, with a velocity in north-east-down."""
    places = [f"{k},{48 + min(k, 10) / 11120},{11 + max(k - 10, 0) / 7463},600" for k in range(20)]
    velocities = ["10,0,0"] * 10 + ["5,5,0"] + ["0,10,0"] * 9
    if apart:
        twists = (f"{k},0,gps,{velocity},0,0,0\n" for k, velocity in enumerate(velocities))
        files = {
            "gnss.csv": "\n".join(["time,lat,lon,height", *places]),
            "gnss_velocity.csv": "".join(twists),
        }
    else:
        files = {
            "gnss.csv": "\n".join(["time,lat,lon,height,vx,vy,vz", *map("{},{}".format, places, velocities)])
        }
    with pytest.warns(UserWarning, match="the GNSS velocity has x north and y east, and is converted"):
        fix = read({"imu.csv": plain_imu(0)} | files)["fix"][-1]
    assert np.array(enu_axes_at(fix.position_e)) @ fix.velocity_e == pytest.approx([10, 0, 0], abs=1e-6)


ODOMETRY = f"{{sec}},{{nanosec}},odom,base_link,0,0,0,0,0,0,1,{THIRTY_SIX},-2.5,0,0,0,0,0.25,{THIRTY_SIX}"


@pytest.mark.parametrize(
    ("name", "header", "row", "expected"),
    [
        ("speed.csv", "", ODOMETRY, {"speed": -2.5, "signed": True, "yaw_rate": 0.25}),
        ("speed.csv", "", ODOMETRY[:-3] + "1e6", {"signed": True, "yaw_rate": None}),
        ("speed.csv", "", "{sec},{nanosec},car,2.5,0,0,0,0,0", {"speed": 2.5, "signed": False}),
        ("speed.csv", ROS_1 + "field.twist.twist.linear.x", "1,0,{ns},car,2.5", {"speed": 2.5}),
        ("baro.csv", "", "{sec},{nanosec},baro,95000.0,0.0", {"pressure": 95000}),
        ("baro.csv", "timestamp,baro_alt_meter,baro_pressure_pa", "{us},500,95000", {"pressure": 95000}),
        (
            "Barometer.csv",
            "time,seconds_elapsed,relativeAltitude,pressure",
            "{ns},0,0,950",
            {"pressure": 95000},
        ),
        ("heading.csv", "", "{sec},{nanosec},gps,1.5,0.01", {"heading": 1.5}),
        ("heading.csv", ROS_1 + "field.heading,field.sigma", "1,0,{ns},gps,1.5,0.01", {"heading": 1.5}),
        ("mag.csv", "", f"{{sec}},{{nanosec}},imu,1e-5,2e-5,3e-5,{NINE}", {"field": [1e-5, 2e-5, 3e-5]}),
        (
            "mag.csv",
            "timestamp,magnetometer_ga[0],magnetometer_ga[1],magnetometer_ga[2]",
            "{us},0.1,0.2,0.3",
            {"field": [1e-5, 2e-5, 3e-5]},
        ),
    ],
)
def test_the_other_sensors(read, name, header, row, expected):
    found = read({"imu.csv": plain_imu(), name: table(header, row, step=0.2)})
    (items,) = (items for kind, items in found.items() if kind != "imu")
    assert (len(items), items[1].time) == (5, pytest.approx(from_unix(UNIX) + 0.2, abs=1e-6))
    assert {key: getattr(items[0], key) for key in expected} == {
        k: pytest.approx(v) for k, v in expected.items()
    }


def test_wheel_odometry_keeps_its_sign_and_yaw_rate_when_it_is_written(read, tmp_path):
    speeds = read({"imu.csv": plain_imu(), "speed.csv": table("", ODOMETRY, step=0.25)})["speed"]
    write_drive_files(tmp_path, list(open_drive(tmp_path).events()), None)
    assert read({})["speed"] == speeds


def test_a_short_row_costs_that_row_and_a_warning(read):
    lines = plain_imu().splitlines(keepends=True)
    lines[1], lines[50] = lines[1][:20] + "\n", "A message was lost!!!\n"
    with pytest.warns(UserWarning, match="line 2: 3 values where the header has 7; left out 2 such rows"):
        assert math.isfinite((rows := read({"imu.csv": "".join(lines)})["imu"]).sum()) and len(rows) == 98


@pytest.mark.parametrize("name", ["rostopic", "euroc", "plotjuggler", "short-row"])
def test_files_of_users(shared, name):
    with pytest.warns(UserWarning, match="1 such row") if name == "short-row" else contextlib.nullcontext():
        rows = by_kind(open_drive(shared / "users/csv-exports" / name).events())["imu"]
    np.testing.assert_allclose(rows[:, 0] - from_unix(1737544782), np.arange(5) / 100, atol=1e-6)
    np.testing.assert_allclose(rows[:, 1:], [[0.1, 0.2, 9.8, 0.001, 0.002, 0.003]] * 5)
