import numpy as np
import pytest

from gnss_ins_fusion.earth import geodetic_to_ecef
from gnss_ins_fusion.nodes.fusion.first_place import FirstPlace

HERE, FAR, ZEROS = (np.array(geodetic_to_ecef(*place, 0.0)) for place in ((0.8, 0.2), (0.6, 2.4), (0.0, 0.0)))


def taken(fixes, first=None):
    """The places that are taken, if the filter follows a fix every second."""
    first, places = first or FirstPlace(), []
    for time, fix in enumerate(fixes):
        first.note_fix(fix)
        if first.takes(time, fix):
            places.append(fix)
    return np.array(places)


@pytest.mark.parametrize("start", [[], [FAR], [ZEROS] * 100, [FAR, ZEROS, HERE, FAR], [HERE * np.nan]])
def test_zeros_and_wild_fixes_are_never_taken(start):
    assert taken([*start, HERE, HERE, HERE]) == pytest.approx(HERE[None])


def test_the_place_of_the_last_drive_is_given_up_before_it_is_final():
    first = FirstPlace()
    assert taken([FAR] * 20 + [HERE] * 2, first) == pytest.approx(np.array([FAR, HERE]))
    assert not first.is_final


@pytest.mark.parametrize("proof", [[HERE + 20], [HERE] * 32])
def test_after_some_way_or_time_it_stays(proof):
    assert taken([HERE, HERE, *proof, FAR, FAR, FAR]) == pytest.approx(HERE[None])


def test_a_position_from_raw_signals_needs_no_fix():
    assert FirstPlace().takes(0.0, HERE)
