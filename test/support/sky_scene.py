"""A made-up sky of five constellations, and what a receiver would measure under it."""

import dataclasses
import math

import numpy as np

from gnss_ins_fusion.earth import EARTH_RATE, ecef_to_geodetic, enu_axes, geodetic_to_ecef
from gnss_ins_fusion.gnss import atmosphere
from gnss_ins_fusion.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Message
from gnss_ins_fusion.gnss.observations import SIGNAL, Observations
from gnss_ins_fusion.gnss.orbits import as_orbit, band_delays, satellite_state
from gnss_ins_fusion.gnss.signals import (
    L1_FREQUENCY,
    SPEED_OF_LIGHT,
    System,
    band_index,
    carrier_frequency,
    satellite_id,
    signal_code,
)
from gnss_ins_fusion.gnss.sky import Sky
from gnss_ins_fusion.gps_time import from_week

NOON = from_week(2300, 302400.0)
PLACE = np.array(geodetic_to_ecef(math.radians(31.0), math.radians(121.0), 40.0))
CODES = {0: ("1C", "2L"), 1: ("1C", "5Q"), 2: ("1C", "7Q"), 3: ("2I", "7I"), 4: ("1C", "2C")}


def kepler(system=System.GPS, number=1, time=NOON, **changes):
    rng = np.random.default_rng([system, number])
    geostationary = system == System.BEIDOU and not 5 < number < 59
    root = 6493.4 if geostationary else (5153.6, 6493.0, 5440.6, 5282.6)[system]
    time += 14 * (system == System.BEIDOU)
    anomaly, perigee, node = rng.uniform(-3, 3, 3)
    ephemeris = KeplerEphemeris(
        satellite=satellite_id(system, number),
        message=Message.INAV if system == System.GALILEO else Message.LEGACY,
        sent_time=time - 600, health=0, issue_of_data=number, issue_of_clock=number, accuracy=2.0,
        clock_time=time, clock_bias=rng.uniform(-5e-4, 5e-4), clock_drift=1e-11, clock_drift_rate=1e-19,
        group_delay=rng.uniform(-1e-8, 1e-8), second_group_delay=4e-9 * (system >= System.GALILEO),
        orbit_time=time, sqrt_semi_major_axis=root, eccentricity=0.075 if system == System.QZSS else 0.01,
        mean_anomaly=anomaly, mean_motion_difference=4e-9, perigee=perigee, node=node, node_rate=-8e-9,
        inclination=0.09 if geostationary else 0.96, inclination_rate=3e-10,
        cuc=-5e-6, cus=8e-6, crc=250.0, crs=-90.0, cic=1e-7, cis=-2e-7,
    )  # fmt: skip
    return dataclasses.replace(ephemeris, **changes)


def glonass(number=1, time=NOON + 18, **changes):
    circle = kepler(number=number + 50, time=time, sqrt_semi_major_axis=5050.7, eccentricity=0.001)
    (x, y, z), (vx, vy, vz), clock, _ = satellite_state(as_orbit(circle), 0.0)
    ephemeris = GlonassEphemeris(
        satellite=satellite_id(System.GLONASS, number), channel=number % 14 - 7, sent_time=time - 900,
        health=0, issue_of_data=60, clock_bias=clock, clock_drift=2e-12, orbit_time=time,
        x=x, y=y, z=z, vx=vx, vy=vy, vz=vz, ax=1e-6, ay=-2e-6, az=3e-6,
    )  # fmt: skip
    return dataclasses.replace(ephemeris, **changes)


def constellation(time=NOON):
    counts = {System.GPS: 30, System.QZSS: 4, System.GALILEO: 20, System.BEIDOU: 18}
    keplerian = [kepler(system, n + 1, time) for system, count in counts.items() for n in range(count)]
    return keplerian + [glonass(n + 1, time + 18) for n in range(16)]


def sky_of(broadcasts):
    sky = Sky()
    assert all(map(sky.add, broadcasts))
    return sky


def observe(ephemerides, time=NOON, position=PLACE, velocity=(0, 0, 0), clock=0.0, drift=0.0, bands=2):
    """Noise-free signals above 10 degrees at the true `time`. `clock` is in m and `drift` in m/s.

    Unlike the product, this finds the light time in an inertial frame and differences ranges for Doppler.
    """
    latitude, longitude, height = ecef_to_geodetic(position)
    rows = []
    for ephemeris in ephemerides:
        orbit, system, age = as_orbit(ephemeris), ephemeris.satellite // 100, time - ephemeris.orbit_time
        distance, offset = _range(orbit, age, position)
        east, north, up = np.array(enu_axes(latitude, longitude)) @ offset / np.linalg.norm(offset)
        if up < math.sin(math.radians(10)):
            continue
        later, earlier = (_range(orbit, age + h, position + h * np.array(velocity))[0] for h in (0.1, -0.1))
        rate = (later - earlier) / 0.2 + drift
        distance += clock + atmosphere.zenith_troposphere_delay(
            latitude, height
        ) * atmosphere.troposphere_slant(up)
        ionosphere = atmosphere.ionosphere_delay(
            atmosphere.DEFAULT_KLOBUCHAR, time, latitude, longitude, math.atan2(east, north), math.asin(up)
        )
        for code in map(signal_code, CODES[system][:bands]):
            frequency = carrier_frequency(system, code, getattr(ephemeris, "channel", None))
            delay = SPEED_OF_LIGHT * band_delays(ephemeris)[band_index(system, code)]
            pseudorange = distance + delay + ionosphere * (L1_FREQUENCY / frequency) ** 2
            phase, doppler = (value * frequency / SPEED_OF_LIGHT for value in (distance, -rate))
            rows.append(
                (ephemeris.satellite, code, frequency, pseudorange, phase, doppler, 38 + 10 * up, 0, 0)
            )
    receiver_time = time + clock / SPEED_OF_LIGHT
    return Observations(receiver_time, receiver_time, np.array(rows, SIGNAL))


def _range(orbit, age, position):
    flight = 0.08
    for _ in range(3):
        (x, y, z), _, clock, _ = satellite_state(orbit, age - flight)
        sine, cosine = math.sin(EARTH_RATE * flight), math.cos(EARTH_RATE * flight)
        offset = np.array([cosine * x + sine * y, cosine * y - sine * x, z]) - position
        flight = math.hypot(*offset) / SPEED_OF_LIGHT
    return (flight - clock) * SPEED_OF_LIGHT, offset


def altered(observations, **changes):
    """A copy whose signals may be changed."""
    return dataclasses.replace(observations, **{"signals": observations.signals.copy(), **changes})
