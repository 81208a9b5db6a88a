"""An slcan adapter, such as a CANable, on the bus of a car that exists only here."""

import struct
from collections.abc import Callable
from pathlib import Path

from gnss_ins_fusion.devices.host_clock import Pacer
from gnss_ins_fusion.simulation.emulators.ports import SerialEmulator

DBC = """\
VERSION ""

BU_: BRAKES GEARBOX

BO_ 170 WHEELS: 8 BRAKES
 SG_ FRONT_LEFT : 7|16@0+ (0.01,-67.67) [0|250] "km/h" GEARBOX
 SG_ FRONT_RIGHT : 23|16@0+ (0.01,-67.67) [0|250] "km/h" GEARBOX
 SG_ REAR_LEFT : 39|16@0+ (0.01,-67.67) [0|250] "km/h" GEARBOX
 SG_ REAR_RIGHT : 55|16@0+ (0.01,-67.67) [0|250] "km/h" GEARBOX

BO_ 956 GEARBOX: 2 GEARBOX
 SG_ GEAR : 8|3@1+ (1,0) [0|3] "" BRAKES

VAL_ 956 GEAR 0 "P" 1 "R" 2 "N" 3 "D" ;
"""
SIGNALS = {"speed": "REAR_LEFT,REAR_RIGHT", "reverse": "GEAR=R"}
_RATE = 50.0


def can_frames(speed: float) -> list[tuple[int, bytes]]:
    """The gear, the wheels, and a frame that the DBC file does not know."""
    count = round(360 * abs(speed)) + 6767
    wheels = struct.pack(">4H", count + 9, count + 7, count - (speed != 0), count + (speed != 0))
    return [(956, bytes([0, 1 if speed < 0 else 3])), (170, wheels), (0x2C1, bytes(8))]


class SlcanEmulator(SerialEmulator):
    """`speed` gives m/s. `commands` holds all that the adapter was told; t, T, r and R would send a frame."""

    def __init__(self, path: Path, speed: Callable[[], float]) -> None:
        super().__init__(path)
        self._speed = speed
        self.ignition = True
        self.commands: list[str] = []

    def _power_on(self) -> None:
        super()._power_on()
        self._line, self._is_open, self._has_bitrate, self._pacer = "", False, False, Pacer(_RATE)

    def _step(self) -> None:
        self._pacer.wait()
        *commands, self._line = (self._line + self._receive(0.0).decode("latin-1")).split("\r")
        for command in filter(None, commands):
            self.commands.append(command)
            self._is_open = command in "OL" or (self._is_open and command != "C")
            self._has_bitrate = command == "S6" if command[0] == "S" else self._has_bitrate
            self._transmit(b"\r")
        if self._is_open and self._has_bitrate and self.ignition:
            for number, data in can_frames(self._speed()):
                self._transmit(f"t{number:03X}{len(data)}{data.hex().upper()}\r".encode())
