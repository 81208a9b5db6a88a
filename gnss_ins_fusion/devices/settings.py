"""The settings of the driver nodes."""

from dataclasses import dataclass, field
from typing import Any

from gnss_ins_fusion.devices import chips
from gnss_ins_fusion.formats.can_speed import CanSettings
from gnss_ins_fusion.formats.messages import names
from gnss_ins_fusion.schema import option
from gnss_ins_fusion.settings import Triple
from gnss_ins_fusion.vectors import ZERO

PASSWORD_VARIABLE = "NTRIP_PASSWORD"
# In the order of an ELM327's numbers, from 1.
OBD_PROTOCOLS = (
    "j1850_pwm", "j1850_vpw", "iso9141", "kwp_slow", "kwp_fast",
    "can_11_500", "can_29_500", "can_11_250", "can_29_250",
)  # fmt: skip
_IMU_CHIPS = ("auto", *sorted(chips.IMUS), "iio")
_BUS = "An I2C or SPI device or, with chip iio, the name or folder of an IIO device."


def _address() -> Any:
    return option(0, "The I2C address; 0 tries the chip's usual ones.", limits=(0, 0x7F))


@dataclass(frozen=True)
class MountingSettings:
    base_link: str = option(names.VEHICLE_FRAME, "The vehicle's frame.")
    imu_frame: str = option(names.IMU_FRAME, "The IMU's frame.")
    antenna_frame: str = option(names.ANTENNA_FRAME, "The antenna's frame.")
    imu_position: Triple = option(ZERO, "As the filter's imu.position.")
    imu_rotation_deg: Triple | None = option(None, "As imu.rotation_deg. If unset, no transform.", kind=tuple)
    antenna_position: Triple | None = option(None, "As gnss.antenna_position. If unset, none.", kind=tuple)


@dataclass(frozen=True)
class ImuChipSettings:
    chip: str = option("auto", "The chip; auto finds any but iio by its id.", choices=_IMU_CHIPS)
    device: str = option("/dev/i2c-1", _BUS + " Of two IIO devices, both, with a comma between.")
    address: int = _address()


@dataclass(frozen=True)
class SecondImuSettings(ImuChipSettings):
    device: str = option("", "The device of a second IMU, to be combined with the first. If empty, none.")
    rotation_deg: Triple = option(
        ZERO, "Its roll, pitch and yaw on the first one's axes.", limits=(-360, 360)
    )


@dataclass(frozen=True)
class ImuDriverSettings(ImuChipSettings):
    rate: float = option(100.0, "Samples a second; the chip's nearest rate is used.", limits=(50, 500))
    accel_range_g: float = option(4.0, "The least range of the accelerometers.", limits=(1, 16))
    gyro_range_deg: float = option(
        245.0, "The least range of the gyros, in degrees a second.", limits=(1, 2000)
    )
    low_pass: float = option(40.0, "Bandwidth in Hz; the chip's nearest is used.", limits=(5, 200))
    reference_temperature: float = option(
        25.0, "At which no bias is subtracted, in degrees C.", limits=(-60, 130)
    )
    accel_bias_per_degree: Triple = option(ZERO, "Subtracted, in m/s^2 per degree C.", limits=(-1, 1))
    gyro_bias_per_degree: Triple = option(ZERO, "Subtracted, in rad/s per degree C.", limits=(-1, 1))
    frame_id: str = option(names.IMU_FRAME, "The frame of the messages.")
    second: SecondImuSettings = field(default_factory=SecondImuSettings)
    mounting: MountingSettings = field(default_factory=MountingSettings)


@dataclass(frozen=True)
class BaroDriverSettings:
    chip: str = option(
        "auto",
        "The chip; auto finds any but iio. A BMP085 is a bmp180, a BME280 a bmp280, and a BMP390 a bmp388.",
        choices=("auto", *sorted(chips.BAROMETERS), "iio"),
    )
    device: str = option("/dev/i2c-1", _BUS)
    address: int = _address()
    rate: float = option(10.0, "Samples a second.", limits=(1, 20))


@dataclass(frozen=True)
class NtripSettings:
    host: str = option("", "The caster's name or address. If empty, no corrections are fetched.")
    port: int = option(2101, "The caster's port.", limits=(1, 65535))
    mountpoint: str = option("", "The stream.")
    user: str = option("", "The user name, if the caster wants one.")
    password_file: str = option("", f"A file with the password. If empty, it is in ${PASSWORD_VARIABLE}.")
    version: int = option(2, "Of the request. Either version's answer is understood.", limits=(1, 2))
    tls: bool = option(False, "Encrypt the connection, and check the caster's certificate.")
    ca_file: str = option("", "Certificates to trust in place of the system's.")
    gga_interval: float = option(
        10.0, "Seconds between reports of the position to the caster; 0 sends none.", limits=(0, 3600)
    )


@dataclass(frozen=True)
class ReceiverSensorSettings:
    imu: bool = option(False, "Publish the IMU of a ZED-F9R or its like, in place of imu_driver.")
    wheels: bool = option(False, "Publish the speed from its wheel ticks.")
    metres_per_tick: float = option(0.0, "0 measures it against GNSS, in the first 100 m.", limits=(0, 5))
    frame_id: str = option(names.IMU_FRAME, "The frame of that IMU's messages.")


@dataclass(frozen=True)
class GnssDriverSettings:
    device: str = option("/dev/ttyACM0", "A serial port, tcp://HOST:PORT, or a log file to play.")
    baud: int = option(
        0, "The rate to try first, and to switch a u-blox's UART to; 0 finds it.", limits=(0, 921600)
    )
    configure: bool = option(True, "Set the receiver up, in its RAM. If false, only listen.")
    rate: float = option(5.0, "Epochs a second.", limits=(1, 20))
    raw: bool = option(True, "Ask for observations and ephemerides, which mode tc needs.")
    pps: str = option("", "The receiver's pulse, as /dev/pps0 or /dev/gpiochip0:LINE. If empty, none.")
    latency: float = option(
        0.03, "Seconds from an epoch to its first message; measured with PPS.", limits=(0, 1)
    )
    frame_id: str = option(names.ANTENNA_FRAME, "The frame of the messages.")
    ntrip: NtripSettings = field(default_factory=NtripSettings)
    rtcm_topic: str = option("", "A topic with corrections, from an NTRIP client that you run yourself.")
    commands_file: str = option(
        "", "Lines of text for the receiver, sent after its set-up at each connection."
    )
    sensors: ReceiverSensorSettings = field(default_factory=ReceiverSensorSettings)
    mounting: MountingSettings = field(default_factory=MountingSettings)


@dataclass(frozen=True)
class ObdBridgeSettings:
    device: str = option("/dev/ttyUSB0", "A serial port, such as /dev/rfcomm0, or tcp://HOST:PORT.")
    baud: int = option(0, "The adapter's rate; 0 finds it.", limits=(0, 2_000_000))
    max_rate: float = option(
        50.0, "The most requests a second; at most 10 on other buses than CAN.", limits=(1, 100)
    )
    protocol: str = option(
        "auto",
        "The vehicle's; for CAN, with the bits of an id and kbit/s. Auto searches, and remembers.",
        choices=("auto", *OBD_PROTOCOLS),
    )


@dataclass(frozen=True)
class UbloxBridgeSettings:
    source: str = option("", "Of several receivers, the namespace of the one to use.")
    latency: float = option(0.03, "Seconds from an epoch to its first message.", limits=(0, 1))
    frame_id: str = option(names.ANTENNA_FRAME, "The frame of the messages.")


@dataclass(frozen=True)
class CarSettings:
    """What a rig's file or a config may tell car.launch.py itself, under the name `LAUNCH`."""

    drivers: str = option("imu,gnss,obd,baro", "Which to start, unless the argument of that name is given.")


LAUNCH = "car_launch"
DRIVERS = {
    "imu": "imu_driver",
    "gnss": "gnss_driver",
    "obd": "obd_bridge",
    "can": "can_bridge",
    "baro": "baro_driver",
    "ublox": "ublox_bridge",
}
NODES: dict[str, Any] = {
    "imu_driver": ImuDriverSettings(),
    "baro_driver": BaroDriverSettings(),
    "gnss_driver": GnssDriverSettings(),
    "obd_bridge": ObdBridgeSettings(),
    "can_bridge": CanSettings(),
    "ublox_bridge": UbloxBridgeSettings(),
    "mounting": MountingSettings(),
}
