"""Tables 9 and 5 of the paper on OBD-II and an altimeter: what speed and a barometer add in a town."""

import math
from dataclasses import replace

import numpy as np

from gnss_ins_fusion.analysis.experiments import methods
from gnss_ins_fusion.analysis.experiments.results import Claim, Result, Runner, Table, panels, shade
from gnss_ins_fusion.analysis.experiments.textbook import textbook
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.simulation import scenario as models
from gnss_ins_fusion.simulation.chips import IMUS
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import TOWN
from gnss_ins_fusion.vectors import Array

_WARM_UP = 60  # s
_TUNNELS, _MASKED, _CANYON = [(165, 177), (208, 220)], (85, 115), (135, 160)
_SCENARIO = models.Scenario(
    [replace(manoeuvre, covered=False) for manoeuvre in TOWN],
    outages=_TUNNELS,
    rig=methods.ONE_POINT,
    imu=replace(IMUS["mpu6050"], rate=20, gyro_bias=math.radians(0.5)),  # its gyros zeroed beforehand
    fixes=None,
    speed=models.SpeedModel(rate=2),
    baro=models.BaroModel(rate=1),
    raw=models.RawModel(
        systems=[System.GPS, System.GLONASS],
        elevation_mask=math.radians(15),
        with_phase=False,
        mask_spells=[models.Mask(*_MASKED, math.radians(50))],
        canyon_spells=[models.Canyon(*_CANYON)],
        base_offset_n=(1500, -800, 10),
    ),
)
_GNSS, _PLAIN, _UNAIDED, _AIDED = (
    "GNSS",
    "GNSS/IMU, textbook EKF",
    "GNSS/IMU, our filter",
    "With speed and barometer",
)
# East, north and up.
_PAPER_RMS = {_GNSS: (12.927, 9.184, 4.568), _PLAIN: (2.457, 2.173, 0.957), _AIDED: (0.562, 0.671, 0.478)}
_PAPER_DELTA = {_GNSS: (20.01, 10.24, 13.97), _AIDED: (0.45, 0.28, 0.03)}
_AXES = ("East", "North", "Up")


def conduct(run: Runner, trials: int) -> Result:
    results = run(_trial, range(trials))
    found = {name: values[:, _WARM_UP:] for name, values in methods.stacked(results).items()}
    rms = {name: _rms(values) for name, values in found.items()}
    jumps = {name: _rms(np.diff(values, axis=1)) for name, values in found.items()}
    drive = simulate(_SCENARIO)
    steps = drive.motion(drive.start_time + np.arange(_WARM_UP, drive.duration) + 0.5).velocity_n
    deltas = {name: _rms(np.diff(values, axis=1) + steps) for name, values in found.items()}

    figure, axes = panels("Horizontal error, median of the trials", "Height error, median of the trials")
    for name, values in found.items():
        for one, misses in zip(axes, (methods.level(values), abs(values[..., 2])), strict=True):
            one.semilogy(_WARM_UP + np.arange(values.shape[1]), methods.median(misses, 0), label=name, lw=1)
    for one in axes:
        shade(one, [*_TUNNELS, _MASKED, _CANYON])
        one.set(xlabel="Time (s); shaded: mask, canyon, two tunnels", ylabel="m")
    axes[0].legend(fontsize=8)

    unknown, of_paper = (None,) * 3, [f"Paper: {axis.lower()}" for axis in _AXES]
    errors = Table(
        f"RMS error in m over {len(results)} simulated trials, beside the paper's table 9",
        ("Method", "Available", *_AXES, *of_paper),
        [
            (name, f"{np.isfinite(found[name]).mean():.0%}", *rms[name], *_PAPER_RMS.get(name, unknown))
            for name in found
        ],
    )
    continuity = Table(
        "RMS of the change of position in a second, in m, beside the paper's table 5",
        ("Method", *_AXES, *(f"{axis}, less the motion" for axis in _AXES), *of_paper),
        [(name, *deltas[name], *jumps[name], *_PAPER_DELTA.get(name, unknown)) for name in found],
    )
    size = {name: math.hypot(*values) for name, values in rms.items()}
    claims = [
        Claim("GNSS/IMU (textbook) is four times better than GNSS", size[_GNSS], size[_PLAIN], 4),
        Claim(
            "Speed and barometer are three times better than the textbook EKF", size[_PLAIN], size[_AIDED], 3
        ),
        Claim(
            "They are three times better than the same filter without them", size[_UNAIDED], size[_AIDED], 3
        ),
        Claim(
            "The track jumps less than that of GNSS", math.hypot(*jumps[_GNSS]), math.hypot(*jumps[_AIDED])
        ),
    ]
    return Result("Speed and a barometer in a town", [errors, continuity], claims, figure)


def _rms(values: Array) -> Array:
    return np.sqrt(np.nanmean(values**2, axis=(0, 1)))


def _trial(seed: int) -> dict[str, Array]:
    drive, mounting = simulate(_SCENARIO, seed), methods.ONE_POINT.settings()
    events = list(methods.with_fixes(methods.single_frequency(drive.events())))
    tracks = {
        _GNSS: Track.from_fixes(event for event in events if isinstance(event, GnssFix)),
        _PLAIN: textbook(drive, events),
        _UNAIDED: methods.fused(events, mounting | methods.UNAIDED),
        _AIDED: methods.fused(events, mounting),
    }
    return methods.each_second(drive, tracks)
