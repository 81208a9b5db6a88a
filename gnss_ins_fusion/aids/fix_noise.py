"""How large the errors of a receiver's fixes are, given what it claims and the kind of fix."""

from typing import NamedTuple

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.measurements import FixType
from gnss_ins_fusion.vectors import ZERO, Array, Array2, Matrix, dot, rotate, vector_at


class Sigmas(NamedTuple):
    """Along one horizontal axis. Upward they are twice as large."""

    least: float  # receivers claim less than they achieve
    usual: float  # stands in where there is no claim
    sky: float = 0.0  # of atmosphere and orbits, which stays the same for many minutes


POSITION_SIGMAS = {
    FixType.SINGLE: Sigmas(1.2, 3.0, 1.0),
    FixType.DGNSS: Sigmas(0.7, 1.2, 0.4),
    FixType.FLOAT: Sigmas(0.7, 1.0, 0.2),
    FixType.FIXED: Sigmas(0.02, 0.03),
}
VELOCITY_SIGMAS = Sigmas(0.05, 0.2)


@jitable
def variances(covariance_e: Array2 | None, axes: Matrix, least: float, usual: float) -> Array:
    """Variances east, north and up, given what the receiver claims."""
    rows, result = (ZERO, ZERO, ZERO), np.empty(3)
    if covariance_e is not None:
        rows = vector_at(covariance_e[0], 0), vector_at(covariance_e[1], 0), vector_at(covariance_e[2], 0)
    for i in range(3):
        claimed, factor = dot(axes[i], rotate(rows, axes[i])), 4.0 if i == 2 else 1.0
        result[i] = max(claimed, factor * least**2) if claimed > 0 else factor * usual**2
    return result
