import math
import random
import warnings

import numpy as np
import pytest
from support.sky_scene import NOON, PLACE, constellation, glonass, kepler, observe, sky_of

from gnss_ins_fusion.formats.ephemeris_cache import EphemerisCache
from gnss_ins_fusion.gnss.single_point import single_point


def saved(path, broadcasts):
    cache = EphemerisCache(path)
    for broadcast in broadcasts:
        cache.add(broadcast)
    cache.save()
    return cache.path


def test_a_restart_has_a_position_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    ephemerides = constellation()
    assert saved(None, ephemerides).is_relative_to(tmp_path)
    restored = EphemerisCache().broadcasts()
    assert restored == ephemerides
    assert math.dist(single_point(sky_of(restored), observe(ephemerides)).position_e, PLACE) < 1


def test_keeps_the_last_sensible_one_of_a_satellite(tmp_path):
    path = saved(tmp_path / "cache", [kepler()])
    newer = kepler(time=NOON + 7200, sent_time=math.nan, health=np.uint8(0))
    saved(path, [newer, kepler(eccentricity=5.0)])
    (restored,) = EphemerisCache(path).broadcasts()
    assert restored.orbit_time == NOON + 7200
    assert math.isnan(restored.sent_time)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "broadcasts": []}', "[" * 60000, '{"version": 1}'], ids=len
)
def test_a_corrupt_file_is_ignored_and_replaced(tmp_path, text):
    (path := tmp_path / "cache").write_text(text)
    with pytest.warns(UserWarning, match="ignored"):
        saved(path, [glonass()])
    assert EphemerisCache(path).broadcasts() == [glonass()]


def test_random_damage_never_raises(tmp_path):
    path = saved(tmp_path / "cache", [kepler(), glonass()])
    good, rng, counts = path.read_bytes(), random.Random(8), set()
    for _ in range(300):
        place = rng.randrange(len(good))
        path.unlink()
        path.write_bytes(good[:place] + rng.choice([b"e999", b"9", b"-", b'"', b"\xff"]) + good[place + 1 :])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            counts.add(len(restored := EphemerisCache(path).broadcasts()))
        sky_of(restored)
    assert counts == {0, 1, 2}


def test_a_place_that_cannot_be_written_only_warns(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="not cached"):
        saved(tmp_path / "file" / "cache", [kepler()])
