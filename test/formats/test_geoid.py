"""Heights above sea level, coming in and going out."""

import io
import re

import numpy as np
import pytest
from support.receiver_frames import NOW, decode, sentence

from gnss_ins_fusion.earth import ecef_to_geodetic
from gnss_ins_fusion.formats.fixes import geoid
from gnss_ins_fusion.formats.results.exports import write_gpx, write_kml
from gnss_ins_fusion.formats.results.trajectory import Track

KRAKOW = sentence("GPGGA,015942.00,5002.457296,N,01958.828604,E,1,20,0.4,246.0,M,,M,,")
TRACK = Track(*np.array([[NOW, *np.radians([50.040955, 19.980477]), 285.6]]).T)


@pytest.fixture
def model(need):
    need(geoid.separation(0.0, 0.0) is not None, "Debian's proj-data")


def exported(write):
    write(file := io.StringIO(), [TRACK])
    return file.getvalue()


def test_the_model_agrees_with_rtklibs_all_around_the_earth(model):
    import pyrtklib

    places = np.radians([(0, 0), (90, 10), (-90, 0), (5, 78), (-8, 147), (35, 180), (35, -180), (52, -179.9)])
    for place, ours in zip(places, geoid.separation(*places.T), strict=True):
        position = pyrtklib.Arr1Ddouble(3)
        position[0], position[1] = place
        assert ours == pytest.approx(pyrtklib.geoidh(position), abs=0.5)


def test_heights_above_sea_level_are_converted_both_ways(model):
    (fix,), _ = decode(KRAKOW, time=NOW)
    assert ecef_to_geodetic(fix.position_e)[2] == pytest.approx(285.6, abs=0.5)
    assert float(re.search("<ele>(.*)</ele>", exported(write_gpx))[1]) == pytest.approx(246, abs=0.5)
    assert float(re.search(r"50\.040955000,(.*)", exported(write_kml))[1]) == pytest.approx(246, abs=0.5)


def test_without_a_model_such_heights_are_weighed_down_or_left_out(monkeypatch):
    monkeypatch.setattr(geoid, "_grid", lambda: None)
    with pytest.warns(UserWarning, match="no geoid model.*proj-data"):
        (fix,), _ = decode(KRAKOW, time=NOW)
    assert fix.position_covariance_e.trace() == pytest.approx(2 * 3**2 + 30**2)
    with pytest.warns(UserWarning, match="get no heights"):
        assert "<ele>" not in exported(write_gpx) and "50.040955000\n" in exported(write_kml)
