"""Replay a drive folder or a bag through fusion_node, and end when the drive does."""

from gnss_ins_fusion.nodes.launching.actions import describe
from gnss_ins_fusion.nodes.launching.plans import REPLAY_ARGUMENTS, plan_replay


def generate_launch_description():
    return describe(REPLAY_ARGUMENTS, plan_replay)
