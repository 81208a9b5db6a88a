"""Read RINEX 2, 3 and 4, plain or compressed, and write RINEX 3.04."""

from gnss_ins_fusion.formats.rinex.header import file_kind
from gnss_ins_fusion.formats.rinex.navigation import read_navigation
from gnss_ins_fusion.formats.rinex.observation import read_observations
from gnss_ins_fusion.formats.rinex.writer import write_navigation, write_observations

__all__ = ["file_kind", "read_navigation", "read_observations", "write_navigation", "write_observations"]
