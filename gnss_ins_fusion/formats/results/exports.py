"""A trajectory in the formats of other tools, written piece by piece."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import TextIO

import numpy as np
from transforms3d.euler import euler2mat
from transforms3d.quaternions import mat2quat

from gnss_ins_fusion import gps_time
from gnss_ins_fusion.earth import enu_axes, geodetic_to_ecef
from gnss_ins_fusion.formats.fixes import geoid
from gnss_ins_fusion.formats.results.trajectory import Track
from gnss_ins_fusion.formats.tables.pos import write_pos
from gnss_ins_fusion.measurements import GnssFix
from gnss_ins_fusion.vectors import Array, Vector

_XML = '<?xml version="1.0" encoding="UTF-8"?>\n'


def write_tum(file: TextIO, parts: Iterable[Track], origin: Vector | None = None) -> None:
    """Unix time and the pose in the east-north-up frame at `origin`, by default the first position."""
    file.write("# timestamp tx ty tz qx qy qz qw\n")
    for part in parts:
        if origin is None:
            origin = (part.latitude[0], part.longitude[0], _or_zero(part, "height")[0])
        rotation_en = np.array(enu_axes(part.latitude, part.longitude)).transpose(2, 1, 0)
        angles = [_or_zero(part, "roll"), _or_zero(part, "pitch"), math.pi / 2 - _or_zero(part, "heading")]
        rotations = np.array(enu_axes(*origin[:2])) @ rotation_en @ list(map(euler2mat, *angles))
        quaternions = np.roll(list(map(mat2quat, rotations)), -1, axis=1)  # w goes last
        unix = list(map(gps_time.to_unix, part.times.tolist()))
        rows = np.column_stack([unix, local(part, origin), quaternions])
        np.savetxt(file, rows, fmt=["%.4f"] * 4 + ["%.7f"] * 4)


def local(track: Track, origin: Vector) -> Array:
    """Positions (N, 3) in the east-north-up frame at a latitude, longitude and height."""
    position_e = np.column_stack(geodetic_to_ecef(track.latitude, track.longitude, _or_zero(track, "height")))
    return (position_e - geodetic_to_ecef(*origin)) @ np.array(enu_axes(*origin[:2])).T


def write_kml(file: TextIO, parts: Iterable[Track]) -> None:
    """A line on the ground, in pieces, since Google Earth does not draw very long ones."""
    file.write(_XML + '<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><name>Trajectory</name>\n')
    file.write(
        "<Style><LineStyle><color>ffeb6325</color><width>3</width></LineStyle></Style><MultiGeometry>\n"
    )
    points: list[str] = []
    for part in parts:
        points = points[-1:] + [
            f"{lon:.9f},{lat:.9f}" + ("\n" if sea is None else f",{height - sea:.3f}\n")
            for (_, lat, lon, height), sea in _over_sea_level(part)
        ]
        file.write("<LineString><tessellate>1</tessellate><coordinates>\n")
        file.writelines(points if len(points) > 1 else points * 2)
        file.write("</coordinates></LineString>\n")
    file.write("</MultiGeometry></Placemark></kml>\n")


def write_gpx(file: TextIO, parts: Iterable[Track]) -> None:
    file.write(
        _XML + '<gpx version="1.1" creator="gnss-ins-fusion" xmlns="http://www.topografix.com/GPX/1/1">\n'
    )
    file.write("<trk><name>Trajectory</name><trkseg>\n")
    for (time, lat, lon, height), sea in itertools.chain.from_iterable(map(_over_sea_level, parts)):
        utc = gps_time.to_calendar(round(time - gps_time.leap_seconds(time), 3) + 1e-4)
        content = f"<time>{utc.isoformat(timespec='milliseconds')}Z</time>"
        if sea is not None:
            content = f"<ele>{height - sea:.3f}</ele>{content}<geoidheight>{sea:.3f}</geoidheight>"
        file.write(f'<trkpt lat="{lat:.9f}" lon="{lon:.9f}">{content}</trkpt>\n')
    file.write("</trkseg></trk></gpx>\n")


def write_geojson(file: TextIO, parts: Iterable[Track]) -> None:
    file.write('{"type": "Feature", "properties": {"name": "Trajectory"},\n')
    file.write('"geometry": {"type": "LineString", "coordinates": [\n')
    count, point = 0, ""
    for count, (_, lat, lon, height) in enumerate(itertools.chain.from_iterable(map(_points, parts)), 1):
        point = f"[{lon:.9f}, {lat:.9f}, {height:.3f}]"
        file.write(",\n" * (count > 1) + point)
    file.write(f",\n{point}" * (count == 1) + "\n]}}\n")  # a line needs two points


def write_rtklib(file: TextIO, parts: Iterable[Track]) -> None:
    write_pos(file, itertools.chain.from_iterable(map(_fixes, parts)))


# By the suffix of the file. The commands list them too, so that their help needs no numpy.
WRITERS: dict[str, Callable[[TextIO, Iterable[Track]], None]] = {
    "tum": write_tum,
    "kml": write_kml,
    "gpx": write_gpx,
    "geojson": write_geojson,
    "pos": write_rtklib,
}


def _or_zero(track: Track, name: str) -> Array:
    column = getattr(track, name)
    return np.zeros(len(track.times)) if column is None else np.nan_to_num(column)


def _points(track: Track) -> list[list[float]]:
    """Time, latitude and longitude in degrees, and height."""
    longitude = (np.degrees(track.longitude) + 180) % 360 - 180
    return np.column_stack(
        [track.times, np.degrees(track.latitude), longitude, _or_zero(track, "height")]
    ).tolist()


def _over_sea_level(track: Track) -> Iterator[tuple[list[float], float | None]]:
    """Each of the `_points` with the height of the sea, from which GPX and KML count theirs."""
    if (sea := geoid.separation(track.latitude, track.longitude)) is None:
        geoid.warn_of_no_model("GPX and KML get no heights, since theirs are above sea level")
    return zip(_points(track), itertools.repeat(None) if sea is None else sea.tolist(), strict=False)


def _fixes(track: Track) -> Iterator[GnssFix]:
    names = ("times", "latitude", "longitude", "height", "sigma_e", "sigma_n", "sigma_u", "ve", "vn", "vu")
    for row in np.column_stack([_or_zero(track, name) for name in names]):
        yield GnssFix.from_geodetic(
            *row[:4], position_covariance_n=np.diag(row[4:7] ** 2), velocity_n=row[7:]
        )
