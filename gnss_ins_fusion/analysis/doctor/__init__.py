"""Finds wrong units, axes and clocks in the sensors' data, and the settings that mend them.

The checks compare the sensors with physics and with the GNSS track, and do not use the filter. On a recorded
drive, `examination` also tries their mends on the filter.
"""

from gnss_ins_fusion.analysis.doctor.doctor import Doctor
from gnss_ins_fusion.analysis.doctor.findings import Finding

__all__ = ["Doctor", "Finding"]
