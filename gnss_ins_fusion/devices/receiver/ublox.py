"""Configure a u-blox receiver in its RAM: by CFG-VALSET, or by the older messages."""

import re
import struct
import time
from typing import NamedTuple

from gnss_ins_fusion.devices.receiver.port import BAUDS, BITS_PER_BYTE, Port, is_ubx
from gnss_ins_fusion.devices.settings import GnssDriverSettings
from gnss_ins_fusion.devices.supervisor import DeviceError
from gnss_ins_fusion.formats.receiver import esf, ubx

MON_VER = b"\x0a\x04"
_CFG_PRT, _CFG_MSG, _CFG_RATE, _CFG_NAV5, _CFG_VALSET = (bytes([6, n]) for n in (0, 1, 8, 0x24, 0x8A))
_CFG_NAVX5, _CFG_TMODE2, _CFG_TMODE3 = (bytes([6, n]) for n in (0x23, 0x3D, 0x71))
_APPLY_USE_ADR = 0x40
_FIRST_WITH_VALSET = 27.0  # protocol version
_UART1, _UART2, _USB = 1, 2, 3
_AUTOMOTIVE, _GPS_TIME, _RAM = 4, 1, 1
_PATIENCE = 1.5  # s; an answer comes within a second, behind what is queued
_QUICK = 0.25  # s
_LONGEST_EPOCH = 2.5  # s
_FIX_SENTENCES, _SPARE_SENTENCES = (0, 4), (1, 2, 3, 5)  # GGA and RMC; GLL, GSA, GSV and VTG; of class 0xF0

_KEY_PERIOD, _KEY_CYCLES, _KEY_MODEL = 0x30210001, 0x30210002, 0x20110021
_KEY_TIME_MODE, _KEY_USE_SENSORS = 0x20030001, 0x10080001
_KEY_BAUD = {_UART1: 0x40520001, _UART2: 0x40530001}
_KEY_UBX_OUTPUT = {_UART1: 0x10740001, _UART2: 0x10760001, _USB: 0x10780001}  # that of NMEA is the next

# To judge a link by. Signals are as many as an open sky gives.
_SIGNALS_OF_ONE_BAND, _SIGNALS_OF_TWO = 30, 64
_EPOCH_BYTES, _SIGNAL_BYTES, _SUBFRAME_BYTES_A_SECOND = 240, 32, 20  # the last also for each signal
_SENSOR_BYTES_A_SECOND = 10_000


class _Output(NamedTuple):
    name: str
    identity: bytes
    key: int  # for I2C; those of the other ports follow it


_SOLUTION = _Output("NAV-PVT", ubx.NAV_PVT, 0x20910006)
_EXTRAS = (
    _Output("NAV-HPPOSLLH", ubx.NAV_HPPOSLLH, 0x20910033),
    _Output("NAV-RELPOSNED", ubx.NAV_RELPOSNED, 0x2091008D),
)
_RAW_DATA = _Output("RXM-SFRBX", ubx.RXM_SFRBX, 0x20910231), _Output("RXM-RAWX", ubx.RXM_RAWX, 0x209102A4)
_MEASURED, _RAW_SENSORS = (
    _Output("ESF-MEAS", esf.ESF_MEAS, 0x20910277),
    _Output("ESF-RAW", esf.ESF_RAW, 0x2091029F),
)


def version_of(port: Port) -> bytes | None:
    """None if it is no u-blox, or does not hear."""
    return port.poll(MON_VER, _PATIENCE) or port.poll(MON_VER, _PATIENCE)


def model_of(version: bytes) -> str:
    model = re.search(rb"MOD=([ -~]+)", version)
    return f"u-blox {model[1].decode()}" if model else "u-blox"


def has_dead_reckoning(version: bytes) -> bool:
    return re.search(rb"FWVER=(ADR|UDR|HPS|LAP|MDR)", version) is not None


class UbloxSetUp:
    """Configures the receiver as it is made. What was refused is in `warnings`."""

    def __init__(self, port: Port, settings: GnssDriverSettings, version: bytes) -> None:
        self._port, self._settings = port, settings
        self.warnings: list[str] = []
        protocol = re.search(rb"PROTVER[= ](\d+\.\d+)", version)
        self._has_keys = protocol is not None and float(protocol[1]) >= _FIRST_WITH_VALSET
        self._port_settings = port.poll(_CFG_PRT, _PATIENCE) or b""
        is_usb = "ttyACM" in settings.device or "u-blox" in settings.device
        self._port_id = self._port_settings[0] if self._port_settings else _USB if is_usb else _UART1
        port.is_uart = self._port_id in _KEY_BAUD and port.link.baud is not None

        self.sends_solutions = self._start_solutions()
        self._silence_nmea()
        if port.is_uart and settings.baud not in (0, port.link.baud):
            self._switch_baud(settings.baud)
        self._set_navigation()
        self._make_rover()
        if has_dead_reckoning(version):
            self._stop_fusing()
        self._choose_outputs()

    def _start_solutions(self) -> bool:
        """Whether NAV-PVT comes, which it does also without a fix. A u-blox 6 lacks it."""
        if not self._switch(_SOLUTION, True):
            return False
        return self._port.has_come(lambda frame: is_ubx(frame, ubx.NAV_PVT), _LONGEST_EPOCH)

    def _silence_nmea(self) -> None:
        """Until NAV-PVT has come, the sentences that make a fix stay."""
        if not self._has_keys:
            for sentence in _SPARE_SENTENCES + _FIX_SENTENCES * self.sends_solutions:
                self._command(_CFG_MSG, bytes([0xF0, sentence, 0]))
        elif self.sends_solutions and (key := _KEY_UBX_OUTPUT.get(self._port_id)):
            self._command(_CFG_VALSET, _values({key: 1, key + 1: 0}))

    def _make_rover(self) -> None:
        """One that was saved as a base or a clock gives the time alone. Those that cannot be one refuse."""
        if self._has_keys:
            self._port.command(_CFG_VALSET, _values({_KEY_TIME_MODE: 0}), _PATIENCE)
        elif not self._port.command(_CFG_TMODE2, bytes(28), _PATIENCE):
            self._port.command(_CFG_TMODE3, bytes(40), _PATIENCE)

    def _stop_fusing(self) -> None:
        """Its positions must be of GNSS alone. Its sensors go on."""
        if self._has_keys:
            self._command(_CFG_VALSET, _values({_KEY_USE_SENSORS: 0}))
        else:
            self._command(_CFG_NAVX5, struct.pack("<HxxI32x", 2, _APPLY_USE_ADR))

    def _switch_baud(self, baud: int) -> None:
        """The acknowledgement is lost in the switch, so the proof is an answer at the new rate."""
        old = self._port.link.baud or 0
        if self._has_keys:
            self._port.send(_CFG_VALSET, _values({_KEY_BAUD[self._port_id]: baud}))
        elif current := self._port_settings:
            self._port.send(_CFG_PRT, current[:8] + struct.pack("<I", baud) + current[12:])
        time.sleep(_QUICK)
        self._port.link.set_baud(baud)
        if version_of(self._port) is None:
            self._port.link.set_baud(old)
            self.warnings.append(f"the receiver did not switch to {baud} baud: set another rate")

    def _set_navigation(self) -> None:
        period = round(1000 / self._settings.rate)
        if self._has_keys:
            rate = _CFG_VALSET, _values({_KEY_PERIOD: period, _KEY_CYCLES: 1})
            model = _CFG_VALSET, _values({_KEY_MODEL: _AUTOMOTIVE})
        else:
            rate = _CFG_RATE, struct.pack("<3H", period, 1, _GPS_TIME)
            # Left to itself, a timing receiver assumes that it stands.
            model = _CFG_NAV5, struct.pack("<HB33x", 1, _AUTOMOTIVE)
        self.rate = self._settings.rate if self._command(*rate) else 0.0
        if not self.rate:
            self.warnings.append(f"the receiver refuses {self._settings.rate:g} epochs a second: lower rate")
        if not self._command(*model):
            self.warnings.append("the receiver refuses the automotive model")

    def _choose_outputs(self) -> None:
        sensors, with_raw_data = self._settings.sensors, self._settings.raw and self._has_room_for_raw_data()
        for output in _EXTRAS * self.sends_solutions:
            self._switch(output, True)
        refused = [o.name for o in _RAW_DATA if not self._switch(o, with_raw_data) and with_raw_data]
        if refused:
            self.warnings.append(
                f"the receiver refuses {' and '.join(refused)}: use mode lc, and set raw to false"
            )
        wanted = [_MEASURED] * (sensors.imu or sensors.wheels) + [_RAW_SENSORS] * sensors.imu
        if wanted and not sum(self._switch(output, True) for output in wanted):
            self.warnings.append("the receiver has no sensors: set sensors.imu and sensors.wheels to false")

    def _switch(self, output: _Output, on: bool) -> bool:
        if self._has_keys:
            return self._command(_CFG_VALSET, _values({output.key + self._port_id: on}))
        return self._command(_CFG_MSG, output.identity + bytes([on]))

    def _has_room_for_raw_data(self) -> bool:
        """Warns of a slow link. One that is far too slow gets none, or its fixes would be seconds late."""
        rate, baud = self._settings.rate, self._port.link.baud or 0
        signals = _SIGNALS_OF_TWO if self._has_keys else _SIGNALS_OF_ONE_BAND
        load = rate * (_EPOCH_BYTES + signals * _SIGNAL_BYTES) + signals * _SUBFRAME_BYTES_A_SECOND
        load += _SENSOR_BYTES_A_SECOND * self._settings.sensors.imu
        needed = load * BITS_PER_BYTE if self._port.is_uart else 0
        if needed > baud:
            enough = min((offered for offered in BAUDS if offered > needed), default=max(BAUDS))
            self.warnings.append(f"{baud} baud is too slow for raw data at {rate:g} Hz: set baud to {enough}")
        return needed <= 2 * baud

    def _command(self, identity: bytes, payload: bytes) -> bool:
        for _ in range(3):
            if (taken := self._port.command(identity, payload, _PATIENCE)) is not None:
                return taken
        raise DeviceError(
            f"the receiver on {self._settings.device} does not acknowledge its settings: check its cable,"
            " and raise baud"
        )


def _values(values: dict[int, int]) -> bytes:
    """The payload of CFG-VALSET. A key's top digit tells the size of its value."""
    sizes = {1: 1, 2: 1, 3: 2, 4: 4}
    pairs = (
        struct.pack("<I", key) + value.to_bytes(sizes[key >> 28], "little") for key, value in values.items()
    )
    return bytes([0, _RAM, 0, 0]) + b"".join(pairs)
