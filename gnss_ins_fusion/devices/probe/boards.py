"""IMUs and barometers: on I2C and SPI, or behind kernel drivers."""

from contextlib import ExitStack
from operator import attrgetter

from gnss_ins_fusion.devices import chips, iio
from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.devices.bus import is_spi
from gnss_ins_fusion.devices.detection import NoChipError, find_chip
from gnss_ins_fusion.devices.imu.sample import Samples
from gnss_ins_fusion.devices.imu.unit import open_imu
from gnss_ins_fusion.devices.probe.findings import Finding, Request, listen, timing
from gnss_ins_fusion.devices.settings import BaroDriverSettings, ImuDriverSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.measurements import Pressure


def look_at_bus(path: str, request: Request) -> list[Finding]:
    found = []
    for table, measured in ((chips.IMUS, _imu), (chips.BAROMETERS, _barometer)):
        try:
            with ExitStack() as resources:
                chip = find_chip(resources, path, 0, chips.classes(table), "auto")
            address = {"address": chip.bus.address} if chip.bus.address else {}
            found.append(measured({"chip": chip.chip, "device": path, **address}, request))
        except NoChipError:
            continue
        except DeviceError as error:
            found.append(Finding(str(error)))
        if is_spi(path) and found[-1].driver:  # which has room for one
            return found[-1:]
    return found


def look_at_iio(_: str, request: Request) -> list[Finding]:
    devices = [iio.IioDevice(folder.name) for folder in sorted(iio.SYSFS.glob("iio:device*"))]
    force, rate, pressure = (
        next((device.name for device in devices if device.has(channel)), "")
        for channel in ("accel_x", "anglvel_x", "pressure")
    )
    found = []
    if force and rate:
        found.append(_imu({"chip": "iio", "device": ",".join(dict.fromkeys((force, rate)))}, request))
    if pressure:
        found.append(_barometer({"chip": "iio", "device": pressure}, request))
    return found


def _imu(values: dict, request: Request) -> Finding:
    settings = ImuDriverSettings(**values)
    with ExitStack() as resources:
        imu = open_imu(settings, settings, resources)
        measured = timing(listen(imu, request.seconds), Samples, attrgetter("times"))
        return Finding(f"IMU {imu.name}{_address(values)}: {measured}", "imu", values, imu.warnings())


def _barometer(values: dict, request: Request) -> Finding:
    with ExitStack() as resources:
        barometer = Barometer(BaroDriverSettings(**values), resources)
        heard = listen(barometer, request.seconds)
        measured = f"{timing(heard, Pressure)}, {heard[-1][1].pressure / 100:.0f} hPa"
        return Finding(f"barometer {barometer.name}{_address(values)}: {measured}", "baro", values)


def _address(values: dict) -> str:
    return f" at {values['address']:#04x}" if "address" in values else ""
