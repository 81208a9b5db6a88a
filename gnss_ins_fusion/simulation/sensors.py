"""The simulated receiver solution, speed, barometer, heading and magnetometer."""

import math
from collections.abc import Iterator

import numpy as np
from transforms3d.euler import euler2mat

from gnss_ins_fusion.measurements import FixType, GnssFix, Heading, MagneticField, Pressure, Speed
from gnss_ins_fusion.simulation.imu import drawn, quantised
from gnss_ins_fusion.simulation.kinematics import turn, unturn
from gnss_ins_fusion.simulation.scenario import (
    BaroModel,
    FixModel,
    HeadingModel,
    MagnetometerModel,
    SpeedModel,
)
from gnss_ins_fusion.simulation.world import World, within
from gnss_ins_fusion.vectors import Array

_SHAPE_N = np.array([1.0, 1.0, 2.0])
_LEAST_CLAIM = 0.005  # a sigma of zero would mean "unknown"


def fixes(world: World, model: FixModel) -> Iterator[GnssFix]:
    random = world.random("fix noise")
    slow_error = world.wander("fix wander", _SHAPE_N, model.correlation_time)
    for elapsed in world.ticks(model.rate):
        motion = world.kinematics.at(elapsed - model.delay, world.scenario.rig.antenna_position)
        rotation_en = motion.rotation_ev @ motion.rotation_nv.transpose(0, 2, 1)
        white, velocity_white = random.standard_normal((2, len(elapsed), 3)) * _SHAPE_N
        types, sigmas = np.full(len(elapsed), model.fix_type), np.tile(model.sigmas, (len(elapsed), 1))
        present = ~within(elapsed, world.outages)
        for other in model.other_spells:
            inside = within(elapsed, [(other.start, other.end)])
            if other.fix_type is None:
                present &= ~inside
            else:
                types[inside], sigmas[inside] = other.fix_type, FixModel(fix_type=other.fix_type).sigmas
        error_n = white * sigmas[:, :1] + slow_error(elapsed) * sigmas[:, 1:]
        claims = np.maximum(np.hypot(*sigmas.T), _LEAST_CLAIM)
        for spell in model.false_spells:
            inside = within(elapsed, [(spell.start, spell.end)])
            error_n[inside] = spell.offset_n + white[inside] * spell.sigma
            claims[inside], types[inside] = spell.sigma, spell.fix_type
        shape_e = rotation_en * _SHAPE_N**2 @ rotation_en.transpose(0, 2, 1)
        position_e = motion.position_e + turn(rotation_en, error_n)
        covariance_e = shape_e * claims[:, None, None] ** 2
        velocity_e = motion.velocity_e + turn(rotation_en, velocity_white * model.velocity_noise)
        velocity_covariance_e = shape_e * max(model.velocity_noise, _LEAST_CLAIM) ** 2
        for i in np.flatnonzero(present).tolist():
            yield GnssFix(
                float(world.scenario.start_time + elapsed[i]),
                position_e[i],
                covariance_e[i],
                velocity_e[i] if model.with_velocity else None,
                velocity_covariance_e[i] if model.with_velocity else None,
                FixType(types[i]),
                model.satellites,
            )


def speeds(world: World, model: SpeedModel) -> Iterator[Speed]:
    random = world.random("speed")
    for elapsed in world.ticks(model.rate):
        speed = world.kinematics.speed_at(elapsed - model.delay) * (1 + model.scale_error)
        speed += random.standard_normal(len(elapsed)) * model.noise * (speed != 0)
        speed = quantised(speed if model.signed else abs(speed), model.step) + 0.0  # no negative zero
        yield from map(Speed, (world.scenario.start_time + elapsed).tolist(), speed.tolist())


def pressures(world: World, model: BaroModel) -> Iterator[Pressure]:
    random, drift = world.random("baro"), world.wander("baro drift", model.drift)
    for elapsed in world.ticks(model.rate):
        motion = world.kinematics.at(elapsed - model.delay, world.scenario.rig.imu_position)
        white, spike = random.standard_normal((2, len(elapsed)))
        spiked = random.random(len(elapsed)) < model.spike_probability
        pressure = _standard_pressure(motion.height) + model.offset + drift(elapsed)[:, 0]
        pressure += (
            model.cabin_pressure * motion.speed**2 + white * model.noise + spiked * spike * model.spike_size
        )
        yield from map(Pressure, (world.scenario.start_time + elapsed).tolist(), pressure.tolist())


def _standard_pressure(height: Array) -> Array:
    return 101325.0 * (1 - 0.0065 * height / 288.15) ** 5.25588


def headings(world: World, model: HeadingModel) -> Iterator[Heading]:
    random = world.random("heading")
    baseline_v = np.array([math.cos(model.offset), -math.sin(model.offset), 0.0])
    for elapsed in world.ticks(model.rate):
        motion = world.kinematics.at(elapsed)
        east, north, _ = (motion.rotation_nv @ baseline_v).T
        heading = (np.arctan2(east, north) + random.standard_normal(len(elapsed)) * model.noise) % math.tau
        seen = ~within(elapsed, world.outages)
        for time, value in zip(motion.times[seen].tolist(), heading[seen].tolist(), strict=True):
            yield Heading(time, value, max(model.noise, 1e-4))


def magnetic_fields(world: World, model: MagnetometerModel) -> Iterator[MagneticField]:
    random = world.random("magnetometer")
    bias = drawn(random, model.bias, 3)
    rotation_vb = euler2mat(*world.scenario.rig.imu_rotation)
    for elapsed in world.ticks(model.rate):
        motion = world.kinematics.at(elapsed)
        field_b = unturn(motion.rotation_nv, np.tile(model.field_n, (len(elapsed), 1))) @ rotation_vb
        field_b += bias + random.standard_normal(field_b.shape) * model.noise
        yield from map(MagneticField, motion.times.tolist(), field_b)
