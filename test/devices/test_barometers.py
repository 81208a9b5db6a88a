import pytest

from gnss_ins_fusion.devices.baro import bmp388, bosch, dps310, ms5611
from gnss_ins_fusion.devices.baro.barometer import Barometer
from gnss_ins_fusion.devices.settings import BaroDriverSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.simulation.emulators import barometers
from gnss_ins_fusion.simulation.emulators.ports import EmulatedBus


def test_the_ms5611_datasheets_example():
    pressure, celsius = ms5611.compensate(barometers.MS5611_PROM, 9085466, 8569150)
    assert (int(pressure), int(100 * celsius)) == (100009, 2007)


def test_the_ms5611_in_the_cold():
    """The datasheet has no example, so these are its formulas in integers."""
    _, c1, c2, c3, c4, c5, c6, _ = barometers.MS5611_PROM
    d1, d2 = 9085466, 7200000
    dt = d2 - (c5 << 8)
    temp = 2000 + (dt * c6 >> 23)
    off = (c2 << 16) + (c4 * dt >> 7) - 5 * (temp - 2000) ** 2 // 2 - 7 * (temp + 1500) ** 2
    sens = (c1 << 15) + (c3 * dt >> 8) - 5 * (temp - 2000) ** 2 // 4 - 11 * (temp + 1500) ** 2 // 2
    pressure, celsius = ms5611.compensate(barometers.MS5611_PROM, d1, d2)
    assert temp < -1500
    assert pressure == pytest.approx((d1 * sens >> 21) - off >> 15, abs=2)
    assert celsius == pytest.approx((temp - (dt * dt >> 31)) / 100, abs=0.02)


def test_the_crc_example_of_an520():
    assert ms5611.crc4([0x3132, 0x3334, 0x3536, 0x3738, 0x3940, 0x4142, 0x4344, 0x4500]) == 0xB


def test_the_bmp180_datasheets_example():
    assert bosch.compensate_bmp180(barometers.BMP180_CALIBRATION, 27898, 23843, 0) == (69964, 15.0)


def test_the_bmp280_datasheets_example():
    result = bosch.compensate_bmp280(barometers.BMP280_CALIBRATION, 519888, 415148)
    assert result == pytest.approx((100653.27, 25.08), abs=0.005)


def test_the_bmp388_and_the_dps310_agree_with_adafruits_drivers():
    """The datasheets have no example. This is what adafruit_bmp3xx and adafruit_dps310 make of the counts."""
    result = bmp388.compensate(barometers.BMP388_CALIBRATION, 6588470, 7351381)
    assert result == pytest.approx((91234.4879, -7.49998), abs=1e-4)
    result = dps310.compensate(barometers.DPS310_CALIBRATION, 214000, -1900000)
    assert result == pytest.approx((91488.1559, -4.25757), abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "bus", "address", "name"),
    [
        (barometers.Ms5611Chip, "i2c-1", 0x77, "MS5611"),
        (barometers.Ms5611Chip, "spidev0.0", 0, "MS5611"),
        (barometers.Bmp180Chip, "i2c-1", 0x77, "BMP085/BMP180"),
        (barometers.Bmp280Chip, "i2c-1", 0x76, "BMP280"),
        (barometers.Bmp280Chip, "spidev0.0", 0, "BMP280"),
        (barometers.Bmp388Chip, "i2c-1", 0x76, "BMP388/BMP390"),
        (barometers.Bmp390Chip, "spidev0.0", 0, "BMP388/BMP390"),
        (barometers.Dps310Chip, "i2c-1", 0x77, "DPS310"),
        (barometers.Dps310Chip, "spidev0.0", 0, "DPS310"),
    ],
)
def test_a_chip_is_found_and_reads_the_air_also_after_it_was_pulled(
    resources, folder, feed, kind, bus, address, name
):
    chip = kind(feed)
    resources.enter_context(EmulatedBus(folder / bus, {address: chip}))
    barometer = Barometer(BaroDriverSettings(device=str(folder / bus), rate=20.0), resources)
    assert barometer.name == name
    for feed.celsius in (31.0, -20.0):
        (reading,) = barometer.read()
        assert reading.pressure == pytest.approx(feed.pressure(feed.gps_time(reading.time)), abs=3)
    chip.unplug()
    with pytest.raises((DeviceError, OSError)):
        barometer.read()
    chip.plug()
    (reading,) = Barometer(BaroDriverSettings(device=str(folder / bus)), resources).read()
    assert reading.pressure == pytest.approx(feed.pressure(feed.gps_time(reading.time)), abs=3)


def test_another_chip_is_refused(resources, folder, feed):
    resources.enter_context(EmulatedBus(folder / "i2c-1", {0x77: barometers.Bmp180Chip(feed)}))
    with pytest.raises(DeviceError, match="is not the BMP280: set chip to bmp180"):
        Barometer(BaroDriverSettings("bmp280", str(folder / "i2c-1")), resources)
    with pytest.raises(DeviceError, match="no MS5611 answers"):
        Barometer(BaroDriverSettings("ms5611", str(folder / "i2c-1")), resources)
