"""The settings of replay. This module needs no ROS."""

from dataclasses import dataclass

from gnss_ins_fusion.schema import option


@dataclass(frozen=True)
class ReplaySettings:
    drive: str = option("", "The drive folder or bag to publish.")
    topics: str = option("", "A bag's topics, where it has several of a kind: imu=/imu/data,speed=none.")
    base_link: str = option("base_link", "The vehicle's frame, to which /tf_static ties the sensors.")
    rate: float = option(
        1.0,
        "Speed as a multiple of real time; 0 is as fast as fusion_node goes.",
        limits=(0, 1000),
        live=True,
    )
    start: float = option(0.0, "Seconds to skip at the beginning of the drive.", limits=(0, 1e7))
    duration: float = option(0.0, "Seconds of the drive to publish; 0 is all of it.", limits=(0, 1e7))
    lockstep: bool = option(
        True, "Wait for fusion_node and never outrun it. If false, begin when anything subscribes."
    )
