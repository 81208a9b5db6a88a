"""For users' copies of the released launch files."""

from gnss_ins_fusion.nodes.launching.actions import describe

__all__ = ["describe"]
