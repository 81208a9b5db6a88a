"""Start the drivers and fusion_node in a vehicle."""

from gnss_ins_fusion.nodes.launching.actions import describe
from gnss_ins_fusion.nodes.launching.car import CAR_ARGUMENTS, plan_car


def generate_launch_description():
    return describe(CAR_ARGUMENTS, plan_car)
