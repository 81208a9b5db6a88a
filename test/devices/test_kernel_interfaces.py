"""What meets the kernel: IIO and PPS on files like those of sysfs; I2C, SPI and GPIO down to the call."""

import ctypes
import errno
import os
import shutil
import struct
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import smbus2
from support.device_bench import collect

from gnss_ins_fusion.devices import iio, pps
from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.devices.bus import open_bus
from gnss_ins_fusion.devices.imu.iio import IioImu
from gnss_ins_fusion.devices.settings import BaroDriverSettings, ImuDriverSettings
from gnss_ins_fusion.devices.supervisor import DeviceError

AXES = [f"{kind}_{axis}" for kind in ("accel", "anglvel") for axis in "xyz"]


@pytest.fixture
def add_device(folder, monkeypatch):
    monkeypatch.setattr(iio, "SYSFS", folder / "sys")
    monkeypatch.setattr(iio, "DEV", folder)

    def add(number, files):
        device = folder / "sys" / f"iio:device{number}"
        for name, content in files.items():
            (device / name).parent.mkdir(parents=True, exist_ok=True)
            (device / name).write_text(f"{content}\n")
        return device

    return add


def test_an_iio_imu_is_set_up_and_read_through_its_buffer(add_device, folder, resources):
    files = {
        "name": "icm20602", "buffer/enable": 1, "current_timestamp_clock": "realtime",
        "trigger/current_trigger": "icm20602-dev0", "scan_elements/in_temp_en": 1,
        "sampling_frequency": 50, "sampling_frequency_available": "10 20 50 100 200 500",
        "in_accel_scale": 0.000598, "in_accel_scale_available": "0.000598 0.001196 0.002392 0.004785",
        "in_anglvel_scale": 0.001, "in_anglvel_z_offset": 10,
    }  # fmt: skip
    types = ["be:s16/16>>0"] * 3 + ["le:s12/16>>4"] * 3 + ["le:s64/64>>0"]
    for index, (name, kind) in enumerate(zip([*AXES, "timestamp"], types, strict=True)):
        files |= {
            f"scan_elements/in_{name}_{key}": v
            for key, v in (("en", 0), ("index", 2 * index), ("type", kind))
        }
        files[f"in_{name}_raw"] = 0
    device = add_device(0, files)
    os.mkfifo(folder / "iio:device0")
    imu = IioImu("icm20602", ImuDriverSettings(), resources)
    with open(folder / "iio:device0", "wb") as stream:
        stream.write(
            struct.pack(">3h", -1000, 0, 8200) + struct.pack("<3h4xq", -32 + 7, 16, 320, 12_500_000_000)
        )

    ((times, values),) = imu.read()
    assert times == pytest.approx([12.5])
    assert values[0] == pytest.approx([-1.196, 0, 9.8072, -0.002, 0.001, 0.03])
    names = "sampling_frequency", "current_timestamp_clock", "scan_elements/in_temp_en", "buffer/enable"
    assert [(device / name).read_text().strip() for name in names] == ["100", "monotonic_raw", "0", "1"]
    with pytest.raises(DeviceError, match="gives no samples"):
        collect(imu, tuple, 1)
    resources.close()
    assert (device / "buffer/enable").read_text() == "0"


def test_the_two_buffers_of_an_st_lsm6dsx_are_merged_on_the_hosts_clock(
    add_device, folder, resources, monkeypatch
):
    """As that driver does, the stamps count the chip's own time, here 2% slow, from when its FIFO began."""
    for number, axes in enumerate((AXES[:3], AXES[3:])):
        files = {
            "name": f"part{number}",
            "buffer/enable": 0,
            "buffer/watermark": 9,
            "current_timestamp_clock": "",
        }
        files |= {"sampling_frequency": 12.5, "sampling_frequency_available": "12.500 26.000 52.000 104.000"}
        for index, name in enumerate([*axes, "timestamp"]):
            kind = "le:s16/16>>0" if index < 3 else "le:s64/64>>0"
            files |= {
                f"scan_elements/in_{name}_{k}": v for k, v in (("en", 0), ("index", index), ("type", kind))
            }
        device = add_device(number, files | {f"in_{axis}_raw": "too slow to poll" for axis in axes})
        os.mkfifo(folder / f"iio:device{number}")
    clock = SimpleNamespace(now=50.0, sent=0)

    def sleep(duration):
        clock.now += duration
        while (clock.sent + 1) * 1.02 / 104 < clock.now - 50:
            clock.sent += 1
            for stream, sign, start in zip(streams, (1, -1), (50.0, 50.00002), strict=True):
                stream.write(
                    struct.pack("<3h2xq", sign * clock.sent, 0, 7, round(1e9 * (start + clock.sent / 104)))
                )

    monkeypatch.setattr("gnss_ins_fusion.devices.imu.iio.steady", lambda: clock.now)
    monkeypatch.setattr("gnss_ins_fusion.devices.imu.iio.time", SimpleNamespace(sleep=sleep))
    imu = IioImu("part1,part0", ImuDriverSettings(), resources)
    streams = [resources.enter_context((folder / f"iio:device{n}").open("wb", 0)) for n in (0, 1)]
    times, values = map(np.concatenate, zip(*(s for _ in range(1000) for s in imu.read()), strict=True))
    assert imu.expected_rate == 104 and (device / "buffer/watermark").read_text() == "1"
    assert -values[:, 3] == pytest.approx(np.arange(1, clock.sent))
    assert values[:, 0] == pytest.approx(-values[:, 3], abs=0.01)
    assert times[300:] == pytest.approx(50 - values[300:, 3] * 1.02 / 104, abs=1e-3)


def test_an_imu_without_buffers_is_polled(add_device, resources):
    add_device(0, {"name": "lsm6dsl_accel", "in_accel_scale": 0.5} | {f"in_{a}_raw": 4 for a in AXES[:3]})
    add_device(1, {"name": "lsm6dsl_gyro"} | {f"in_{a}_{k}": -3 for a in AXES[3:] for k in ("raw", "scale")})
    with pytest.raises(DeviceError, match=r"has no anglvel_x.*with a comma"):
        IioImu("lsm6dsl_accel", ImuDriverSettings(), resources)
    with pytest.raises(DeviceError, match="one of these: lsm6dsl_accel, lsm6dsl_gyro"):
        IioImu("mpu6050", ImuDriverSettings(), resources)
    imu = IioImu("lsm6dsl_accel, iio:device1", ImuDriverSettings(), resources)
    (samples,) = imu.read()
    assert (imu.expected_rate, imu.readings) == (100, 1) and "interrupt line" in imu.slowness
    assert samples.values.tolist() == [[2, 2, 2, 9, 9, 9]]


def test_an_iio_barometer_reads_kilopascals(add_device, resources):
    add_device(3, {"name": "bmp388", "in_pressure_input": 98.7654, "in_temp_input": 21500})
    assert Barometer(BaroDriverSettings("iio", "bmp388"), resources).read()[0].pressure == pytest.approx(
        98765.4
    )


def test_a_register_is_read_in_one_i2c_transaction(folder, resources, monkeypatch):
    transactions = []

    def ioctl(_, request, argument):
        if request == smbus2.smbus2.I2C_RDWR:
            messages = argument.msgs[: argument.nmsgs]
            ctypes.memset(messages[-1].buf, 0x68, messages[-1].len * messages[-1].flags)
            transactions.append([(message.addr, message.flags, bytes(message)) for message in messages])

    def claim(_, request, address):
        if (request, address) == (smbus2.smbus2.I2C_SLAVE, 0x68):
            raise OSError(errno.EBUSY, "a kernel driver has it")

    monkeypatch.setattr(smbus2.smbus2, "ioctl", ioctl)
    monkeypatch.setattr("gnss_ins_fusion.devices.bus.fcntl", SimpleNamespace(ioctl=claim))
    (folder / "i2c-1").touch()
    with pytest.raises(OSError, match="a kernel driver has it"):
        open_bus(resources, str(folder / "i2c-1"), 0x68)
    bus = open_bus(resources, str(folder / "i2c-1"), 0x69)
    bus.write(0xF4, 1)
    assert bus.read(0x74, 40) == b"\x68" * 40
    assert transactions == [[(0x69, 0, b"\xf4\x01")], [(0x69, 0, b"\x74"), (0x69, 1, b"\x68" * 40)]]


def test_spi_sets_the_read_bit_and_follows_a_udev_link(folder, resources, monkeypatch):
    calls = []
    port = SimpleNamespace(open=lambda *place: calls.append(place), close=list)
    port.xfer2 = lambda sent: calls.append(sent) or list(range(len(sent)))
    monkeypatch.setitem(sys.modules, "spidev", SimpleNamespace(SpiDev=lambda: port))
    (folder / "spidev1.3").touch()
    (folder / "imu").symlink_to("spidev1.3")
    bus = open_bus(resources, str(folder / "imu"), 0)
    bus.write(0xF4, 5)
    assert bus.read(0x75, 2) == b"\x01\x02"
    assert calls == [(1, 3), [0x74, 5], [0xF5, 0, 0]]


@pytest.fixture
def frozen(monkeypatch):
    """The system clock is years behind, and stands at 1000.2 while the steady one is at 50.2."""
    monkeypatch.setattr(pps, "steady", lambda: 50.2)
    monkeypatch.setattr(pps, "system_lead", lambda: 950.0)


def test_each_fresh_pulse_of_a_pps_device_is_given_once(folder, resources, frozen):
    (folder / "assert").write_text("1000.000012000#7\n")
    pulses = pps.open_pulses(str(folder / "assert"), resources)
    assert pulses.read() == pytest.approx([50.000012])
    assert pulses.read() == []
    (folder / "assert").write_text("1700000000.000000000#8\n")  # and then the clock was stepped
    assert pulses.read() == []
    (folder / "assert").write_text("\n")
    with pytest.raises(DeviceError, match="is not a source of pulses"):
        pulses.read()


def test_gpio_edges_are_requested_and_read_as_linux_gpio_h_says(folder, resources, frozen, monkeypatch, need):
    need(shutil.which("gcc"), "gcc")
    (folder / "gpio.c").write_text("""
        #include <linux/gpio.h>
        #include <stdio.h>
        int main(void) {
            static struct gpio_v2_line_request request = {.offsets = {18}, .consumer = "gnss_ins_fusion",
                .config.flags = GPIO_V2_LINE_FLAG_INPUT | GPIO_V2_LINE_FLAG_EDGE_RISING
                    | GPIO_V2_LINE_FLAG_EVENT_CLOCK_REALTIME, .num_lines = 1, .fd = -1};
            static struct gpio_v2_line_event event = {.timestamp_ns = 1000000020000, .id = 1};
            unsigned number = GPIO_V2_GET_LINE_IOCTL;
            fwrite(&number, 4, 1, stdout), fwrite(&request, sizeof request, 1, stdout);
            fwrite(&event, sizeof event, 1, stderr);
        }""")
    subprocess.run(["gcc", "gpio.c", "-o", "gpiochip0"], cwd=folder, check=True)
    expected = subprocess.run(folder / "gpiochip0", capture_output=True, check=True)
    events, kernel = os.pipe()
    resources.callback(os.close, kernel)

    def ioctl(_, number, request):
        assert struct.pack("I", number) + request == expected.stdout
        request[-4:] = struct.pack("i", events)

    monkeypatch.setattr(pps, "fcntl", SimpleNamespace(ioctl=ioctl))
    pulses = pps.open_pulses(f"{folder}/gpiochip0:18", resources)
    assert pulses.read() == []
    os.write(kernel, expected.stderr)
    assert pulses.read() == pytest.approx([50.00002])
