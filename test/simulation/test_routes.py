import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from support.short_drive import command, refusal

from gnss_ins_fusion.formats.results.exports import local
from gnss_ins_fusion.formats.results.trajectory import Track, read_track
from gnss_ins_fusion.formats.routes import read_route
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.planning import along
from gnss_ins_fusion.simulation.scenario import Scenario

POINTS = [(52.5, 13.4, 40.0), (52.501, 13.4, 45.0), (52.501, 13.401, 42.0)]
KML = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">{}</kml>'
GPX = '<gpx xmlns="http://www.topografix.com/GPX/1/1"><name>Straße</name>{}</gpx>'


def each(form):
    return "".join(form.format(lat=lat, lon=lon, h=h) for lat, lon, h in POINTS)


def line(coordinates):
    return KML.format(
        f"<Placemark><LineString><coordinates>{coordinates}</coordinates></LineString></Placemark>"
    )


LINE = line(each("\n\t{lon},{lat},{h}"))
TRACK = GPX.format('<wpt lat="1" lon="1"/>' + each('<trkpt lat="{lat}" lon="{lon}"><ele>{h}</ele></trkpt>'))
FILES = {
    "a line": LINE.encode(),
    "spaces after commas": line(each("{lon}, {lat}, {h} ")).encode(),
    "places": KML.format(each("<Point><coordinates>{lon},{lat},{h}</coordinates></Point>")).encode(),
    "a recorded track": KML.format(each('<g:coord xmlns:g="gx">{lon} {lat} {h}</g:coord>')).encode(),
    "saved as UTF-16": ("\r\n" + LINE).encode("utf-16"),
    "a GPX track": TRACK.encode("utf-8-sig"),
    "a GPX route in a code page": TRACK.replace("trkpt", "rtept").encode("cp1252"),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_every_form_gives_the_same_points(tmp_path, content):
    (path := tmp_path / "route").write_bytes(content)
    np.testing.assert_allclose(read_route(path) * [180 / np.pi, 180 / np.pi, 1], POINTS)


def test_the_command_drives_a_kmz(tmp_path):
    with zipfile.ZipFile(route := tmp_path / "route.kmz", "w") as archive:
        archive.writestr("doc.kml", LINE)
    command("simulate", "--out", tmp_path / "drive", "--route", route, "--without", "raw", "--top-speed", 18)
    truth = read_track(tmp_path / "drive/truth.csv")
    np.testing.assert_allclose(
        np.degrees([truth.latitude[-1], truth.longitude[-1]]), POINTS[-1][:2], atol=2e-5
    )
    assert np.loadtxt(tmp_path / "drive/speed.csv", delimiter=",", skiprows=1)[:, 2].max() == pytest.approx(
        5, abs=0.3
    )


BAD = {
    "line 5: not KML or GPX": LINE[:-20],
    "neither KML nor GPX": "<html/>",
    "but has 1 points": line("13.4,52.5"),
    "point 2: the latitude '152.5'": line("13.4,52.5 13.4,152.5"),
    "point 1: the longitude 'east'": line("east,52.5 13.4,52.6"),
    "point 2: the height 'nan'": line("13.4,52.5,0 13.4,52.6,nan"),
    "never gets 15 m": line("13.4,52.5 13.4,52.50001"),
    "the limit is 1000 km": line("13.4,52.5 0,0"),
    "a pole": line("0,89.5 1,89.5"),
    "XML entities": '<!DOCTYPE kml [<!ENTITY a "b">]><kml/>',
    "line 1: not KML or GPX": "",
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_route_gets_one_message_and_no_files(tmp_path, cause):
    (route := tmp_path / "bad.kml").write_text(BAD[cause])
    message = refusal("simulate", "--out", tmp_path / "drive", "--route", route)
    assert message.startswith(str(route)) and cause in message
    assert not (tmp_path / "drive").exists()


def driven(east_north_up, longitude=0.2):
    """The motion along a route, and the route and the path in metres."""
    east, north, up = np.transpose(east_north_up)
    points = np.column_stack(
        [0.8 + north / 6.37e6, (longitude + east / 4.45e6 + np.pi) % (2 * np.pi) - np.pi, up]
    )
    drive = simulate(along(Scenario(), points, 20.0))
    route, path = (
        local(one, drive.scenario.origin) for one in (Track(up, *points.T), drive.truth("base_link"))
    )
    return drive.motion(drive.start_time + np.arange(0, drive.duration, 0.1)), route, path


LEGS = st.tuples(st.floats(20, 500), st.floats(-np.pi, np.pi), st.floats(-0.1, 0.1))


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(LEGS, min_size=1, max_size=6))
def test_any_route_is_followed_as_a_car_could(legs):
    steps = [(length * np.cos(way), length * np.sin(way), length * grade) for length, way, grade in legs]
    motion, route, path = driven(np.cumsum([(0, 0, 0), *steps], axis=0))
    assert (
        KDTree(path).query(route)[0].max() < 15 and (abs(path[-1] - route[-1]) < [0.5, 0.5, len(legs)]).all()
    )
    assert np.hypot(*motion.specific_force_v[:, :2].T).max() < 4.5 and motion.speed.max() <= 20
    assert (abs(motion.angular_rate_v[:, 2]) <= abs(motion.speed) / 3 + 1e-4).all()


def test_a_route_has_stops_reversing_and_hills_even_across_the_date_line():
    motion, route, path = driven([(0, 0, 0), (800, 0, 40), (800, 200, 40), (800, 50, 40)], np.pi - 1e-4)
    stops = np.diff((motion.speed == 0).astype(int)).clip(0).sum()
    assert stops == 1 + 3 + 1  # the lights, a three-point turn and the end
    assert motion.speed.min() < -1 and motion.pitch.min() == pytest.approx(-0.05, abs=1e-3)
    assert np.linalg.norm(path[-1] - route[-1]) < 0.3


def test_the_jitter_of_a_recorded_track_is_not_driven():
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, (3000, 3))
    motion, _, _ = driven(np.linspace((0, 0, 0), (3000, 0, 0), 3000) + jitter)
    assert motion.speed.max() == 20 and np.ptp(motion.heading) < 0.01
