"""What the launch files start, as plans that need no ROS, and as launch actions.

The names here are for users' copies of the released launch files.
"""

from gnss_ins_fusion.nodes.launching.plans import REPLAY_ARGUMENTS, plan_replay

__all__ = ["REPLAY_ARGUMENTS", "plan_replay"]
