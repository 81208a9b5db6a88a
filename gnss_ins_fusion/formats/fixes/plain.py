"""A fix from latitude, longitude and perhaps a height, be they in a message, a sentence or a table."""

import math
from typing import Any

from gnss_ins_fusion.aids.fix_noise import POSITION_SIGMAS
from gnss_ins_fusion.formats.fixes import geoid
from gnss_ins_fusion.formats.fixes.partial import with_vertical_sigma, without_height
from gnss_ins_fusion.measurements import FixType, GnssFix
from gnss_ins_fusion.vectors import Array, Vector

STATUS_FIX, STATUS_GBAS_FIX = 0, 2  # of NavSatStatus; any negative one is no fix

# NavSatFix has one status for every kind of ground-based correction, so the stated error tells them apart.
_LARGEST_SIGMAS = ((0.05, FixType.FIXED), (0.5, FixType.FLOAT))


def fix_type_of(status: int, covariance_n: Array | None) -> FixType:
    if status == STATUS_GBAS_FIX and covariance_n is not None:
        variance = max(covariance_n[0, 0], covariance_n[1, 1])
        return next((kind for sigma, kind in _LARGEST_SIGMAS if 0 < variance <= sigma**2), FixType.DGNSS)
    return FixType.DGNSS if status > STATUS_FIX else FixType.SINGLE


def plain_fix(
    time: float,
    place: Vector,
    covariance_n: Array | None,
    fix_type: FixType,
    *,
    above_sea_level: bool = False,
    **others: Any,
) -> GnssFix:
    """`place` is latitude and longitude in radians, and the height in m, which is NaN if there is none.

    `others` are further arguments of `GnssFix.from_geodetic`.
    """
    latitude, longitude, height = place
    if math.isnan(height) or (covariance_n is not None and not math.isfinite(covariance_n[2, 2])):
        height, covariance_n = 0.0 if math.isnan(height) else height, without_height(covariance_n, fix_type)
    elif above_sea_level and (separation := geoid.separation(latitude, longitude)) is not None:
        height += float(separation)
    elif above_sea_level:
        geoid.warn_of_no_model("heights above sea level stand in for ellipsoidal ones, with a sigma of 30 m")
        usual = POSITION_SIGMAS[fix_type].usual
        covariance_n = with_vertical_sigma(covariance_n, usual, geoid.SEPARATION_SIGMA)
    return GnssFix.from_geodetic(
        time, latitude, longitude, height, position_covariance_n=covariance_n, fix_type=fix_type, **others
    )
