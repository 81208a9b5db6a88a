"""The origin of the map frame, and the services that set it and convert with it."""

import math
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.formats.messages.frames import MapFrame
from gnss_ins_fusion.formats.saved import is_place
from gnss_ins_fusion.nodes.fusion.first_place import FirstPlace
from gnss_ins_fusion.settings import FrameSettings
from gnss_ins_fusion.srv import SetDatum
from gnss_ins_fusion.vectors import Array, Vector

try:  # Nav2 calls with these very types, and would wait for ever on a look-alike
    from robot_localization.srv import FromLL, ToLL
except ImportError:
    FromLL = ToLL = None

_RULE = "latitude and longitude in degrees and a height in m, in that order"
_FARTHEST = 1e8  # m from the datum
_NOWHERE = (math.nan, math.nan, math.nan)


class Datum:
    """``fromLL`` and ``toLL`` cannot refuse a call, so they exist only while there is a datum."""

    def __init__(
        self,
        node: Node,
        frames: FrameSettings,
        saved: Vector | None,
        on_move: Callable[[], None],
        on_lasting: Callable[[], None],
    ) -> None:
        if frames.datum and not is_place(frames.datum):
            raise InputError(f"setting frames.datum must be {_RULE}, not {frames.datum}")
        self._node, self._planar = node, frames.planar
        self._on_move, self._on_lasting = on_move, on_lasting
        self._conversions: list[Any] = []
        self._chosen = False  # by the user, not by the first position
        self._first_place = FirstPlace()
        self.frame: MapFrame | None = None
        if datum := frames.datum or saved:
            self._choose(datum)
        node.create_service(SetDatum, "fusion/set_datum", self._on_set_datum)

    @property
    def lasting_frame(self) -> MapFrame | None:
        """The map frame, once it will move no more by itself."""
        return self.frame if self._chosen or self._first_place.is_final else None

    def note_fix(self, position_e: Array) -> None:
        self._first_place.note_fix(position_e)

    def frame_for(self, solution: Solution) -> MapFrame | None:
        """The map frame, which the first credible position defines if nothing else has."""
        if self.lasting_frame is None:
            if self._first_place.takes(solution.time, solution.position_e):
                self._move(solution.latitude, solution.longitude, solution.height)
            elif self._first_place.is_final:
                self._on_lasting()
        return self.frame

    def restart(self) -> None:
        """Forget a datum that was taken from a position: the next drive may be elsewhere."""
        if not self._chosen:
            self.frame, self._first_place = None, FirstPlace()
            while self._conversions:
                self._node.destroy_service(self._conversions.pop())

    def _choose(self, datum: Vector) -> None:
        self._chosen = True
        self._move(math.radians(datum[0]), math.radians(datum[1]), datum[2])

    def _move(self, latitude: float, longitude: float, height: float) -> None:
        self.frame = MapFrame(latitude, longitude, height, self._planar)
        self._on_move()
        self._node.get_logger().info("the datum is {:.8f}, {:.8f}, {:.3f} m".format(*self.frame.datum_deg))
        if FromLL is not None and not self._conversions:
            self._conversions = [
                self._node.create_service(FromLL, "fromLL", self._on_from_ll),
                self._node.create_service(ToLL, "toLL", self._on_to_ll),
            ]

    def _on_set_datum(self, request: Any, response: Any) -> Any:
        datum = (request.latitude, request.longitude, request.height)
        response.success = is_place(datum)
        if response.success:
            self._choose(datum)
            self._on_lasting()
        else:
            response.message = f"the datum must be {_RULE}, not {datum}"
        return response

    def _on_from_ll(self, request: Any, response: Any) -> Any:
        place, point = request.ll_point, response.map_point
        point.x, point.y, point.z = _NOWHERE
        height = 0.0 if math.isnan(place.altitude) else place.altitude
        if self.frame and is_place((place.latitude, place.longitude, height)):
            angles = math.radians(place.latitude), math.radians(place.longitude)
            point.x, point.y, point.z = self.frame.point(*angles, place.altitude).tolist()
        else:
            self._node.get_logger().warning(f"fromLL answers NaN: it needs {_RULE}")
        return response

    def _on_to_ll(self, request: Any, response: Any) -> Any:
        point, place = request.map_point, response.ll_point
        latitude, longitude, height = _NOWHERE
        if self.frame and math.hypot(point.x, point.y, point.z) < _FARTHEST:
            latitude, longitude, height = self.frame.place(point.x, point.y, point.z)
        else:
            self._node.get_logger().warning("toLL answers NaN: the point is not near the earth")
        place.latitude, place.longitude = math.degrees(latitude), math.degrees(longitude)
        place.altitude = float(height)
        return response
