"""For users' copies of the released launch files."""

from gnss_ins_fusion.nodes.launching.car import CAR_ARGUMENTS, plan_car

__all__ = ["CAR_ARGUMENTS", "plan_car"]
