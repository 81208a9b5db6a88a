"""The chips that the drivers know. A new one is a class in a file of its own, and a line here.

They are looked for in this order, since one chip's id register may hold anything in another.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

IMUS = {
    "lsm9ds1": "imu.lsm9ds1.Lsm9ds1",
    "ism330dhcx": "imu.lsm6dso.Ism330dhcx",
    "lsm6dso": "imu.lsm6dso.Lsm6dso",
    "mpu9250": "imu.mpu.Mpu9250",
    "mpu6050": "imu.mpu.Mpu6050",
    "mpu6500": "imu.mpu.Mpu6500",
    "icm20689": "imu.mpu.Icm20689",
    "icm42688": "imu.icm42688.Icm42688",
    "icm20948": "imu.icm20948.Icm20948",
    "bmi088": "imu.bmi088.Bmi088",
}
BAROMETERS = {
    "bmp280": "baro.bosch.Bmp280",
    "bmp180": "baro.bosch.Bmp180",
    "bmp388": "baro.bmp388.Bmp388",
    "dps310": "baro.dps310.Dps310",
    "ms5611": "baro.ms5611.Ms5611",
}


def classes(table: Mapping[str, str]) -> dict[str, Any]:
    places = {name: place.rpartition(".") for name, place in table.items()}
    return {
        name: getattr(import_module(f"{__package__}.{module}"), kind)
        for name, (module, _, kind) in places.items()
    }
