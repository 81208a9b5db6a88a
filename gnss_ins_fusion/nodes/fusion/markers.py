"""Markers for RViz: the receiver's fixes in the colour of their verdict, and the state."""

from collections import deque

import numpy as np
from geometry_msgs.msg import Point, Vector3
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from gnss_ins_fusion.earth import ecef_to_geodetic
from gnss_ins_fusion.estimates import Record, Verdict
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.nodes.common import topics
from gnss_ins_fusion.vectors import Array, Vector, as_vector

FIXES_SHOWN = 300
_SAME_TIME = 1e-4  # s
_DOT, _LETTER, _TEXT_HEIGHT = 0.6, 1.2, 5.0  # m
_KINDS = {
    Verdict.USED: "used",
    Verdict.RESET: "used",
    Verdict.WEAKENED: "weakened",
    Verdict.REJECTED: "rejected",
}
_COLOURS = {
    "used": (0.0, 0.62, 0.45),
    "weakened": (0.94, 0.89, 0.26),
    "rejected": (0.9, 0.2, 0.1),
    "not fused": (0.6, 0.6, 0.6),
    "state": (1.0, 1.0, 1.0),
}


class Markers:
    """Each kind of fix has a namespace, which RViz can hide. Add fixes only while it is `watched`."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(*topics.MARKERS, topics.NEWEST)
        self._unjudged: deque[tuple[float, Vector]] = deque(maxlen=FIXES_SHOWN)
        self._fixes: deque[tuple[str, Vector]] = deque(maxlen=FIXES_SHOWN)

    @property
    def watched(self) -> bool:
        return self._publisher.get_subscription_count() > 0

    def clear(self) -> None:
        self._unjudged.clear()
        self._fixes.clear()

    def add_fix(self, time: float, position_e: Array) -> None:
        if np.isfinite(position_e).all():
            self._unjudged.append((time, ecef_to_geodetic(as_vector(position_e))))

    def awaits_verdict(self, now: float) -> bool:
        """Whether the filter, at this time, has passed a fix that is not judged yet."""
        return any(time < now for time, _ in self._unjudged)

    def judge(self, now: float, last: Record | None) -> None:
        """`last` is the newest record of the aid that fuses positions."""
        for _ in range(len(self._unjudged)):
            time, place = self._unjudged.popleft()
            if time >= now:
                self._unjudged.append((time, place))
            elif last is not None and abs(last.time - time) < _SAME_TIME:
                self._fixes.append((_KINDS.get(last.verdict, "not fused"), place))
            else:
                self._fixes.append(("not fused", place))

    def publish(self, header: Header, map_frame: MapFrame | None, vehicle: Vector | None, text: str) -> None:
        """The text floats above the place `vehicle`, or above the origin."""
        points: dict[str, list[Point]] = {kind: [] for kind in _COLOURS if kind != "state"}
        state = _marker(header, "state", Marker.TEXT_VIEW_FACING, _LETTER)
        if map_frame is not None:
            for kind, place in self._fixes:
                points[kind].append(_point(map_frame.point(*place)))
            if vehicle is not None:
                state.pose.position = _point(map_frame.point(*vehicle))
        state.pose.position.z += _TEXT_HEIGHT
        state.text = text
        markers = [state]
        for kind, dots in points.items():
            markers.append(marker := _marker(header, kind, Marker.SPHERE_LIST, _DOT))
            marker.points, marker.action = dots, Marker.ADD if dots else Marker.DELETE
        self._publisher.publish(MarkerArray(markers=markers))


def _marker(header: Header, kind: str, shape: int, size: float) -> Marker:
    red, green, blue = _COLOURS[kind]
    colour = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    return Marker(header=header, ns=kind, type=shape, scale=Vector3(x=size, y=size, z=size), color=colour)


def _point(position: Array) -> Point:
    x, y, z = position.tolist()
    return Point(x=x, y=y, z=z)
