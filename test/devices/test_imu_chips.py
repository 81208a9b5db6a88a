import math
from dataclasses import replace

import numpy as np
import pytest
from support.device_bench import collect, joined, until
from support.receiver_frames import only

from gnss_ins_fusion.devices.imu.fifo import SampleClock
from gnss_ins_fusion.devices.imu.merging import Merger
from gnss_ins_fusion.devices.imu.pair import ImuPair
from gnss_ins_fusion.devices.imu.sample import Samples, Temperature
from gnss_ins_fusion.devices.imu.unit import ImuUnit, open_imu
from gnss_ins_fusion.devices.settings import ImuDriverSettings, SecondImuSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.measurements import MagneticField
from gnss_ins_fusion.simulation.emulators.car import NAVIO2_LSM9DS1_AXES
from gnss_ins_fusion.simulation.emulators.imus import bmi088, icm20948, icm42688, lsm6dso, lsm9ds1, mpu
from gnss_ins_fusion.simulation.emulators.ports import EmulatedBus

TOLERANCE = np.repeat([0.02, 0.002], 3)


SINGLE_DIES = {
    "mpu6050": (mpu.Mpu6050Chip, 0x69),
    "mpu9250": (mpu.Mpu9250Chip, 0x69),
    "icm42688p": (icm42688.Icm42688Chip, 0x68),
    "icm20948": (icm20948.Icm20948Chip, 0x69),
    "ism330dhcx": (lsm6dso.Ism330dhcxChip, 0x6B),
    "lsm6dso": (lsm6dso.Lsm6dsoChip, 0x6A),
}


def wire(resources, folder, feed, chip, bus):
    """The path of the bus, and the chip."""
    if chip == "lsm9ds1":
        main = lsm9ds1.Lsm9ds1Chip(feed, np.diag([-1, 1, 1]))
        chips = {0x6B: main, 0x1E: lsm9ds1.Lsm9ds1Magnetometer(feed, main)}
    elif chip.startswith("bmi088"):
        chips = {0x19: bmi088.Bmi088Accelerometers(feed, rate_error=-0.01), 0x69: bmi088.Bmi088Gyros(feed)}
        main = chips[0x69 if chip.endswith("gyros") else 0x19]
    else:
        kind, address = SINGLE_DIES[chip]
        chips = {address: (main := kind(feed))}
    if bus == "i2c":
        return on_i2c(resources, folder, chips), main
    for select, part in zip((3, 2), chips.values(), strict=False):
        resources.enter_context(EmulatedBus(folder / f"spidev0.{select}", {0: part}))
    return str(folder / "spidev0.3"), main


def on_i2c(resources, folder, chips):
    return str(resources.enter_context(EmulatedBus(folder / "i2c-1", chips)).path)


def opened(resources, device, **values):
    settings = ImuDriverSettings(device=device, **values)
    return open_imu(settings, settings, resources)


def mean_error(items, feed):
    times, values = map(np.concatenate, zip(*only(Samples, items), strict=True))
    assert (np.diff(times) > 0).all()
    return np.mean(values - [feed.imu(feed.gps_time(time)) for time in times], axis=0)


@pytest.mark.parametrize(
    ("chip", "bus", "values", "rate"),
    [
        ("mpu6050", "i2c", {}, 100),
        ("mpu9250", "i2c", {"accel_range_g": 2.0, "gyro_range_deg": 600.0, "rate": 200.0}, 200),
        ("mpu9250", "spi", {"accel_range_g": 16.0, "low_pass": 10.0}, 100),
        ("lsm9ds1", "i2c", {"accel_range_g": 9.0, "gyro_range_deg": 2000.0, "rate": 60.0}, 59.5),
        ("lsm9ds1", "spi", {}, 119),
        ("icm42688p", "i2c", {}, 100),
        ("icm42688p", "spi", {"accel_range_g": 16.0, "gyro_range_deg": 900.0, "rate": 250.0}, 200),
        ("icm20948", "i2c", {"accel_range_g": 2.0, "gyro_range_deg": 500.0, "low_pass": 20.0}, 102.3),
        ("icm20948", "spi", {"accel_range_g": 8.0, "rate": 50.0}, 51.1),
        ("ism330dhcx", "i2c", {"accel_range_g": 16.0, "gyro_range_deg": 2000.0}, 104),
        ("lsm6dso", "spi", {"rate": 50.0}, 52),
        ("bmi088", "i2c", {}, 100),
        ("bmi088", "spi", {"accel_range_g": 16.0, "gyro_range_deg": 1000.0, "rate": 200.0}, 200),
    ],
)
def test_a_chip_is_found_and_reads_what_it_feels(resources, folder, feed, chip, bus, values, rate):
    imu = opened(resources, wire(resources, folder, feed, chip, bus)[0], **values)
    items = collect(imu, Samples, 15)
    assert imu.name.replace("-", "").lower() == chip
    assert (abs(mean_error(items, feed)) < TOLERANCE).all()
    assert float(imu.facts()["rate (Hz)"]) == pytest.approx(rate, rel=0.06)
    assert only(Temperature, items)[-1].celsius == pytest.approx(feed.celsius, abs=0.07)
    fields = only(MagneticField, items)
    assert bool(fields) == (chip in ("mpu9250", "lsm9ds1", "icm20948"))
    errors = [abs(field.field - feed.field(feed.gps_time(field.time))).max() for field in fields]
    assert min(errors, default=0) < 1e-6


@pytest.mark.parametrize(
    ("chip", "bus"),
    [
        *(
            ("mpu6050", "i2c"),
            ("mpu9250", "spi"),
            ("lsm9ds1", "spi"),
            ("icm42688p", "spi"),
            ("icm20948", "i2c"),
        ),
        *(("ism330dhcx", "spi"), ("bmi088", "spi"), ("bmi088 gyros", "spi"), ("bmi088 gyros", "i2c")),
    ],
)
def test_a_pulled_or_reset_chip_is_noticed_and_works_again(resources, folder, feed, chip, bus):
    path, part = wire(resources, folder, feed, chip, bus)
    imu = opened(resources, path)
    part.unplug()
    with pytest.raises((DeviceError, OSError)):
        collect(imu, Samples, 1)
    part.plug()
    with pytest.raises(DeviceError, match="has stopped"):
        collect(imu, Samples, 1)
    assert (abs(mean_error(collect(opened(resources, path), Samples, 5), feed)) < TOLERANCE).all()


@pytest.mark.parametrize(
    ("chip", "force", "degrees"),
    [
        ("icm42688p", 2394202e-9, 1 / 65.5),  # as in Linux's inv_icm42600, and the datasheet
        ("bmi088", 3589e-6, 1 / 65.536),  # Linux's bmi088-accel, and the datasheet
        ("icm20948", 9.80665 / 4096, 1 / 65.5),  # Adafruit's icm20x
        ("ism330dhcx", 0.244e-3 * 9.80665, 17.5e-3),  # Adafruit's lsm6ds
    ],
)
def test_a_count_is_as_large_as_other_drivers_take_it(resources, folder, feed, chip, force, degrees):
    imu = opened(
        resources, wire(resources, folder, feed, chip, "i2c")[0], accel_range_g=8.0, gyro_range_deg=500.0
    )
    assert imu._steps == pytest.approx(np.repeat([force, math.radians(degrees)], 3), rel=1e-3)


@pytest.mark.parametrize("chip", ["mpu9250", "lsm9ds1", "icm42688p", "icm20948", "lsm6dso", "bmi088"])
def test_an_overflow_leaves_a_gap_and_no_wrong_sample(resources, folder, feed, chip):
    imu = opened(resources, wire(resources, folder, feed, chip, "spi")[0], rate=200.0)
    feed._start -= 2.0  # longer than any FIFO lasts
    assert (abs(mean_error(collect(imu, Samples, 5), feed)) < TOLERANCE).all()
    assert imu.facts()["FIFO overflows"] >= 1


@pytest.mark.parametrize(
    ("identity", "chip", "name"),
    [
        (0x70, "mpu6050", "MPU-6500"),
        (0x74, "mpu9250", "MPU-6500"),
        (0x78, "auto", "MPU-6500"),
        (0x98, "mpu6050", "ICM-20689"),
        (0x72, "mpu6500", "MPU-6500"),
    ],
)
def test_a_board_with_another_chip_than_it_was_sold_with_works(resources, folder, feed, identity, chip, name):
    imu = opened(resources, on_i2c(resources, folder, {0x68: mpu.LookalikeChip(feed, identity)}), chip=chip)
    items = collect(imu, Samples, 5)
    assert imu.name == name and (abs(mean_error(items, feed)) < TOLERANCE).all()
    assert only(Temperature, items)[-1].celsius == pytest.approx(feed.celsius, abs=0.01)
    assert ["unknown id 0x72" in warning for warning in imu.warnings()] == [True] * (identity == 0x72)


def test_a_wrong_unknown_or_absent_chip_is_named(resources, folder, feed):
    path = on_i2c(resources, folder, {0x69: icm42688.Icm42688Chip(feed), 0x68: mpu.LookalikeChip(feed, 0x72)})
    with pytest.raises(DeviceError, match="at 0x69 is not the MPU-6050: set chip to icm42688"):
        opened(resources, path, chip="mpu6050", address=0x69)
    with pytest.raises(DeviceError, match="at 0x68 has the unknown id 0x72: set chip"):
        opened(resources, path, address=0x68)
    with pytest.raises(DeviceError, match=r"no BMI088 answers .* check the wiring.*i2cdetect"):
        opened(resources, path, chip="bmi088")


def test_a_chip_that_a_kernel_driver_owns_is_left_alone(resources, folder, feed):
    chips = {0x68: mpu.Mpu6050Chip(feed), 0x69: icm20948.Icm20948Chip(feed)}
    chips[0x68].owned, before = True, bytes(chips[0x68].registers)
    chips[0x69].write(0x7F, 0x20)  # as other drivers leave it
    path = on_i2c(resources, folder, chips)
    with pytest.raises(DeviceError, match="at 0x68 belongs to a kernel driver: set chip to iio"):
        opened(resources, path, chip="mpu6050")
    assert opened(resources, path).name == "ICM-20948"
    assert chips[0x68].registers == before


def test_gyros_and_accelerometers_at_different_rates_are_merged_but_not_across_a_gap():
    merger, given = Merger(), []
    for start in np.arange(0, 2, 0.05):
        for add, rate in ((merger.add_gyro, 100), (merger.add_accel, 80)):
            times = start + (np.arange(rate // 20) + 0.3) / rate
            if rate == 100 or not 0.99 < start < 1.49:
                add(times, np.outer(times, [1, 2, 3]))
            given.append(merger.take())
    times, values = map(np.concatenate, zip(*given, strict=True))
    assert values == pytest.approx(np.outer(times, [1, 2, 3] * 2))
    assert sorted(np.diff(times)) == pytest.approx([0.01] * 144 + [0.53])


def test_samples_are_timed_by_the_chips_own_oscillator():
    random, clock, period = np.random.default_rng(0), SampleClock(100.0), 0.01 / 1.017
    now, taken, errors = 0.0, 0, []
    while now < 60:
        asked = now + 0.0137 + random.exponential(0.002) + 0.1 * (random.random() < 0.01)
        now = asked + 0.0004 + 0.03 * (random.random() < 0.02)
        count = int(random.uniform(asked, now) / period) - taken
        errors += list(clock.times(count, asked, now) - period * (taken + np.arange(1, count + 1)))
        taken += count
    print(f"IMU stamps: {1e3 * np.sqrt(np.mean(np.square(errors[500:]))):.2f} ms RMS")
    assert np.abs(errors[500:]).max() < 1e-3
    assert np.abs(np.diff(errors[500:])).max() < 1e-4
    assert clock.rate == pytest.approx(101.7, abs=0.01)


def paired(first_works, second_works, turn=1.0):
    """Times and errors of 20 s of two noisy IMUs, of which the second is biased."""
    random, pair, given = np.random.default_rng(0), ImuPair(), []

    def truth(times):
        return np.outer(np.sin(times), np.ones(6)) * [3, 3, 3, 0.5, 0.5, 0.5]

    for poll in range(1400):
        start, end = poll / 70, (poll + 1) / 70
        for add, rate, works in ((pair.add_first, 100, first_works), (pair.add_second, 119, second_works)):
            times = np.arange(math.floor(start * rate) + 1, math.floor(end * rate) + 1) / rate
            values = truth(times) * (turn if rate == 119 else 1) + 0.1 * (rate == 119)
            if works(end):
                given.append(add(Samples(times, values + random.normal(0, 0.01, values.shape))))
    times, values = map(np.concatenate, zip(*given, strict=True))
    return times, values - truth(times), pair


def test_two_imus_are_less_noisy_than_one():
    times, errors, _ = paired(bool, bool)
    assert np.diff(times) == pytest.approx(0.01)
    assert errors.std() < 0.0072


@pytest.mark.parametrize("lost", [0, 1])
def test_one_imu_carries_on_without_a_gap_or_a_step(lost):
    works = [bool, bool]
    works[lost] = lambda time: not 8 < time < 14
    times, errors, _ = paired(*works)
    assert np.diff(times).min() > 0 and np.diff(times).max() < 0.02 and times[-1] > 19.9
    assert abs(errors[(times > 8) & (times < 14)].mean(0)).max() < 0.003


def test_a_second_imu_that_is_turned_wrongly_is_left_out():
    times, errors, pair = paired(bool, bool, turn=-1.0)
    assert not pair.agree
    assert abs(errors[times > 3]).max() < 0.06


def test_a_navio2_is_aligned_corrected_for_temperature_and_survives_each_chip(resources, folder, feed):
    chips = mpu.Mpu9250Chip(feed), lsm9ds1.Lsm9ds1Chip(feed, NAVIO2_LSM9DS1_AXES, (0.3, 0, 0, 0, 0.02, 0))
    first, second = (
        str(resources.enter_context(EmulatedBus(folder / name, {0: chip})).path)
        for name, chip in zip(("spidev0.1", "spidev0.3"), chips, strict=True)
    )
    settings = ImuDriverSettings(
        device=first, second=SecondImuSettings(device=second, rotation_deg=(0, 0, 90))
    )
    settings = replace(settings, reference_temperature=feed.celsius - 10, gyro_bias_per_degree=(0, 0, 1e-3))
    items = []
    unit = ImuUnit(settings, items.extend)

    def error():
        items.clear()
        until(lambda: sum(len(samples.times) for samples in only(Samples, items)) > 40)
        return abs(mean_error(list(items), feed) - [0, 0, 0, 0, 0, -0.01])

    with joined(unit.supervisors):
        for chip, supervisor in zip(chips, unit.supervisors, strict=True):
            until(lambda: all(supervisor.device for supervisor in unit.supervisors))
            error()
            chip.unplug()
            until(lambda supervisor=supervisor: supervisor.problem)
            assert (error() < TOLERANCE).all()
            chip.plug()
    assert not unit.warnings()
