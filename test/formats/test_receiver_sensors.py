"""The IMU and wheel ticks of a ZED-F9R. pyubx2 tells what the frames mean."""

import heapq
import json
import math
import struct

import numpy as np
import pytest
import pyubx2
from support.receiver_frames import NOW, message, milliseconds, only, pvt, ubx
from support.short_drive import command, refusal

from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.formats.receiver.esf import SensorReader
from gnss_ins_fusion.formats.receiver.framing import Counters, Framer
from gnss_ins_fusion.formats.receiver.sensor_log import SensorLog
from gnss_ins_fusion.formats.results.trajectory import write_truth
from gnss_ins_fusion.measurements import Speed
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.emulators import ubx_messages
from gnss_ins_fusion.simulation.emulators.car import with_devices
from gnss_ins_fusion.simulation.manoeuvres import accelerate, cruise, stand, tunnel, turn
from gnss_ins_fusion.simulation.scenario import Scenario

UPRIGHT = {16: -512, 17: 256, 18: 10240, 14: 4096, 13: -8192, 5: 2048, 12: 3150}
MEANT = [-0.5, 0.25, 10.0, *np.radians([1.0, -2.0, 0.5])]


def measured(own_time, values):
    """ESF-MEAS from a sender whose clock is another. pyubx2 reads the receiver's time as one more value."""
    words = [kind << 24 | value & 0xFFFFFF for kind, value in values.items()]
    payload = struct.pack(f"<IHH{len(words)}II", 77, len(words) << 11 | 8, 0, *words, round(1000 * own_time))
    parsed = pyubx2.UBXReader.parse(frame := ubx(b"\x10\x02", payload))
    assert (parsed.calibTtagValid, parsed.numMeas, parsed.dataType_01) == (1, len(words), next(iter(values)))
    assert parsed.dataField_01 == next(iter(values.values())) & 0xFFFFFF
    return frame


def raw(own_time, tags=(0,)):
    pairs = [(kind << 24 | value & 0xFFFFFF, tag) for tag in tags for kind, value in UPRIGHT.items()]
    frame = ubx(b"\x10\x03", struct.pack("<I", round(1000 * own_time)) + np.array(pairs, "<u4").tobytes())
    parsed = pyubx2.UBXReader.parse(frame)
    assert (parsed.data_03, parsed.sTag_03) == (b"\x00\x28\x00\x12", struct.pack("<I", tags[0]))
    return frame


def read(*frames, reader=None):
    reader = reader or SensorReader(Counters(), metres_per_tick=0.05)
    return [item for frame in Framer().feed(b"".join(frames)) for item in reader.read(frame)]


def rows(items):
    return np.vstack([np.column_stack(block) for block in only(ImuBlock, items)])


def halves(own_time):
    force, rate = ({kind: UPRIGHT[kind] for kind in kinds} for kinds in ((16, 17, 18), (14, 13, 5, 12)))
    return measured(own_time + 0.005, force) + measured(own_time, rate)


def test_a_burst_is_timed_across_the_wrap_of_its_counter_and_silences_the_slower_samples():
    reader = SensorReader(Counters())
    found = rows(read(halves(9.9), raw(9.95), raw(10.0, (2**24 - 256, 0, 256)), halves(10.05), reader=reader))
    assert found[:, 0] == pytest.approx([9.9, 10.0, 10.01, 10.02])
    assert found[:, 1:] == pytest.approx(np.tile(MEANT, (4, 1)))
    assert reader.celsius == 31.5


def test_where_the_reserved_word_holds_no_time_the_other_samples_serve():
    assert rows(read(*(raw(0.0) + halves(time) for time in (5.0, 5.02))))[:, 0] == pytest.approx([5.0, 5.02])


def test_damaged_frames_are_counted():
    counters, cut = Counters(), raw(1.0)[6:-2]
    bad = ubx(b"\x10\x03", cut[:-4]), ubx(b"\x10\x03", cut[:-1]), ubx(b"\x10\x02", b""), raw(1.1, (0, 2**20))
    assert (read(raw(1.0), *bad, reader=SensorReader(counters)), counters.bad_frames) == ([], 4)


@pytest.mark.parametrize(
    ("values", "speeds"),
    [
        ([{10: 7}, {10: 7}, {10: 7}], []),  # no wire
        ([{10: 2**23 - 5}, {10: 15}, {10: 15}, {10: 2**23 + 19}], [10.0, 0.0, -2.0]),
        ([{8: 0, 9: 50}, {8: 10, 9: 80}], [10.0]),
        ([{10: 250}, {10: 14}, {10: 34}], [10.0]),  # a counter of eight bits
        ([{11: -1250}], [-1.25]),
    ],
)
def test_ticks_become_signed_speeds(values, speeds):
    found = read(*(measured(index / 10, one) for index, one in enumerate(values)))
    assert [speed.speed for speed in found] == pytest.approx(speeds) and all(s.signed for s in found)


def test_nav_status_dates_the_samples_and_a_restart_dates_them_anew(tmp_path):
    frames = []
    for start, own in ((NOW, 500.0), (NOW + 20, 3.0)):
        for step in range(100):
            frames.append(raw(own + step / 100))
            if step % 20 == 19:
                epoch = step / 100 - 0.13
                status = {"iTOW": milliseconds(start + epoch), "msss": round(1000 * (own + epoch))}
                frames += pvt(start + epoch), message("NAV-STATUS", wknSet=1, towSet=1, **status)
    (tmp_path / "log.ubx").write_bytes(b"".join(frames))
    (found,) = SensorLog(tmp_path / "log.ubx").imu_rows()
    assert found[:, 0] - NOW == pytest.approx(np.r_[1:100, 2001:2100] / 100, abs=1e-5)


def test_one_log_is_a_whole_drive_and_its_fused_positions_are_not_fused_again(tmp_path):
    route = stand(4), accelerate(12, 6), turn(math.pi / 2, 9), cruise(5), *tunnel(cruise(8)), cruise(2)
    drive = simulate(with_devices(Scenario(route)))
    epochs = [(time + 0.06, data) for time, data in ubx_messages.frames_of(drive)]
    frames = [data for _, data in heapq.merge(epochs, ubx_messages.sensor_frames(drive), key=lambda f: f[0])]
    log, truth = tmp_path / "COM3_250916.ubx", tmp_path / "truth.csv"
    with truth.open("w") as file:
        write_truth(file, drive.truth())
    log.write_bytes(b"".join(frames))
    speeds = list(SensorLog(log).speeds())
    assert isinstance(speeds[0], Speed) and np.mean([s.speed for s in speeds]) == pytest.approx(12, rel=0.02)

    fused = (ubx(f[2:4], f[6:26] + b"\4" + f[27:-2]) if f[2:4] == b"\1\7" else f for f in frames)
    log.write_bytes(b"".join(fused))
    said = command("run", log, "--out", tmp_path, "--no-report", "--set", "output.point=antenna")
    assert f"passed over {5 * 34} positions that the receiver had fused" in said
    assert json.loads(command("evaluate", tmp_path / "trajectory.csv", truth, "--json"))["rms"] < 3

    log.write_bytes(b"".join(data for _, data in epochs))
    assert "holds no samples of an IMU" in refusal("run", log, "--out", tmp_path)
