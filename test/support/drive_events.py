"""Short simulated drives, and ways to compare their events."""

import dataclasses
import functools
from collections import defaultdict

import numpy as np

from gnss_ins_fusion.formats.events import ImuBlock, kind_of
from gnss_ins_fusion.gnss.signals import System
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import accelerate, stand, turn
from gnss_ins_fusion.simulation.scenario import HeadingModel, ImuModel, MagnetometerModel, RawModel, Scenario


@functools.cache
def short_drive(raw=False):
    """Ten seconds with every sensor."""
    scenario = Scenario(
        (stand(2), accelerate(6, 4), turn(0.8, 4)),
        imu=ImuModel(rate=50),
        heading=HeadingModel(),
        magnetometer=MagnetometerModel(),
        raw=RawModel(systems=(System.GPS, System.GLONASS), base_offset_n=(100, 0, 0)) if raw else None,
    )
    return simulate(scenario)


def by_kind(events):
    """Lists of events by `kind_of`; under "imu" an array of rows."""
    found = defaultdict(list)
    for event in events:
        if isinstance(event, ImuBlock):
            found["imu"] += np.column_stack(event).tolist()
        else:
            found[kind_of(event)].append(event)
    return {**found, "imu": np.array(found["imu"])}


def stamps(events):
    return np.concatenate(
        [e.times if isinstance(e, ImuBlock) else [e.time] for e in events if kind_of(e) != "broadcast"]
    )


def assert_same_items(ours, theirs, tolerance=1e-6):
    for a, b in zip(ours, theirs, strict=True):
        for field in dataclasses.fields(a):
            x, y = getattr(a, field.name), getattr(b, field.name)
            assert (x is None) == (y is None), field.name
            for name in x.dtype.names if field.name == "signals" else [None] * (x is not None):
                u, v = (x[name], y[name]) if name else (x, y)
                np.testing.assert_allclose(u, v, rtol=0, atol=tolerance, err_msg=field.name)
