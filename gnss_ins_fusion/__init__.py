"""Tell a road vehicle where it is, from GNSS, a MEMS IMU, wheel speed and a barometer.

The names exported here are the library's public interface; every submodule is internal.

Conventions, everywhere in the package:

* SI units and radians. Heights are above the WGS 84 ellipsoid.
* A time is a float of seconds since the GPS epoch, 1980-01-06.
* A suffix names the frame of a vector: ``_e`` earth-centred earth-fixed, ``_n`` local east-north-up,
  ``_b`` the IMU's body, ``_v`` the vehicle (``base_link``). Body and vehicle are forward-left-up.
* ``rotation_eb`` turns a vector from frame b into frame e.
* An upright accelerometer at rest reads +g on its z axis.
"""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# colcon installs the generated `msg` package in a second folder of this name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

if TYPE_CHECKING:
    from gnss_ins_fusion.errors import InputError
    from gnss_ins_fusion.estimates import Odometry, Solution, Status
    from gnss_ins_fusion.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
    from gnss_ins_fusion.gnss.observations import Observations, blank_signals
    from gnss_ins_fusion.gnss.signals import parse_satellite, signal_code
    from gnss_ins_fusion.measurements import (
        FixType,
        GnssFix,
        Heading,
        MagneticField,
        MapPose,
        Orientation,
        PoseFix,
        Pressure,
        Speed,
        VisualOdometry,
    )
    from gnss_ins_fusion.navigation.navigator import Navigator
    from gnss_ins_fusion.settings import Settings

__all__ = [
    "FixType",
    "GlonassEphemeris",
    "GnssFix",
    "Heading",
    "InputError",
    "KeplerEphemeris",
    "Klobuchar",
    "MagneticField",
    "MapPose",
    "Navigator",
    "Observations",
    "Odometry",
    "Orientation",
    "PoseFix",
    "Pressure",
    "Settings",
    "Solution",
    "Speed",
    "Status",
    "VisualOdometry",
    "blank_signals",
    "parse_satellite",
    "signal_code",
]
_HOMES = (
    "errors",
    "settings",
    "measurements",
    "estimates",
    "gnss.signals",
    "gnss.ephemeris",
    "gnss.observations",
    "navigation.navigator",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` and launch files do not wait for numba."""
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
