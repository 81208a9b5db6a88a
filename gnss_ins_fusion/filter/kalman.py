"""The Kalman filter's arithmetic. Every step leaves the covariance exactly symmetric."""

import math

import numpy as np

from gnss_ins_fusion._jit import jitable, kernel
from gnss_ins_fusion.filter.layout import (
    ATTITUDE,
    CORE_SIZE,
    DECAY,
    IMU_DELAY,
    IMU_DRIFT,
    MOUNT,
    ROTATION_EB,
    ROTATION_VB,
    VELOCITY,
    WALK,
)
from gnss_ins_fusion.filter.process_noise import note_correction
from gnss_ins_fusion.filter.robust import gate, log_tail
from gnss_ins_fusion.gnss.mixture_fit import INFORMATION, PRECISION, WEIGHT
from gnss_ins_fusion.rotations import from_rotation_vector, orthonormalise
from gnss_ins_fusion.vectors import Array, Vector, add, compose, cross, matrix_at, put, put_matrix, vector_at


@jitable
def multiply_sparse(H: Array, P: Array, HP: Array) -> None:
    """``HP = H @ P``, skipping the zeros of `H`, which may lack trailing columns. So may `HP`."""
    for i in range(H.shape[0]):
        for j in range(HP.shape[1]):
            HP[i, j] = 0.0
        for k in range(H.shape[1]):
            h = H[i, k]
            if h != 0.0:
                for j in range(HP.shape[1]):
                    HP[i, j] += h * P[k, j]


@jitable
def transition(P: Array, F: Array, FP: Array) -> None:
    """``P = (I + F) P (I + F)'``. `F` holds only the leading rows and columns; `FP` is scratch space."""
    rows = F.shape[0]
    multiply_sparse(F, P, FP)
    for i in range(rows):
        for j in range(P.shape[0]):
            P[i, j] += FP[i, j]
        for j in range(i + 1):
            second_order = 0.0
            for k in range(F.shape[1]):
                second_order += FP[i, k] * F[j, k]
            P[i, j] += FP[j, i] + second_order
    for i in range(rows):
        for j in range(i):
            P[j, i] = P[i, j]
        for j in range(rows, P.shape[0]):
            P[j, i] = P[i, j]


@jitable
def add_noise(P: Array, start: int, axis: Vector, variance: float) -> None:
    """Add `variance` along `axis` to the three states from `start`."""
    for i in range(3):
        for j in range(3):
            P[start + i, start + j] += axis[i] * axis[j] * variance


@kernel
def settle(P: Array, growth: Array) -> None:
    """Bring `P` up to date with `growth`, and clear that."""
    F, Q = growth[0], growth[1]
    rows, columns = F.shape
    step = np.empty((rows, columns))
    multiply_sparse(F[:, :rows], F, step)
    for i in range(rows):
        for j in range(columns):
            step[i, j] = F[i, j] + step[i, j] / 2
    for after in (False, True):  # the noise came in all along
        if after:
            transition(P, step, np.empty((rows, len(P))))
        for i in range(rows):
            for j in range(rows):
                P[i, j] += Q[i, j] / 2
    growth[:] = 0.0


@jitable
def accumulate(x: Array, P: Array, total: int, rate: int, dt: float) -> None:
    """Add `dt` times the state `rate` to the state `total`."""
    x[total] += x[rate] * dt
    for j in range(len(P)):
        P[total, j] += P[rate, j] * dt
    P[total, total] += P[total, rate] * dt
    for j in range(len(P)):
        P[j, total] = P[total, j]


@jitable
def age(x: Array, P: Array, dynamics: Array, dt: float) -> None:
    """Let `dt` pass for the random walks and Gauss-Markov processes."""
    size = len(x)
    accumulate(x, P, IMU_DELAY, IMU_DRIFT, dt)
    kept = np.ones(size)
    for i in range(CORE_SIZE, size):
        kept[i] = math.exp(-dynamics[DECAY, i] * dt)
        x[i] *= kept[i]
    for i in range(size):
        for j in range(size):
            P[i, j] *= kept[i] * kept[j]
        decay = dynamics[DECAY, i]
        P[i, i] += dynamics[WALK, i] * ((1 - kept[i] ** 2) / (2 * decay) if decay > 0 else dt)


@kernel
def correct(x: Array, motion: Array, error: Array) -> None:
    """Add an estimated error to the state, which closes the loop."""
    for i in range(VELOCITY, len(x)):
        x[i] += error[i]
    x[MOUNT] = x[MOUNT + 1] = 0.0
    for start, turn in (
        (ROTATION_EB, vector_at(error, ATTITUDE)),
        (ROTATION_VB, (0.0, error[MOUNT], error[MOUNT + 1])),
    ):
        put_matrix(
            motion, start, orthonormalise(compose(from_rotation_vector(turn), matrix_at(motion, start)))
        )


@jitable
def project(H: Array, P: Array, columns: int) -> tuple[Array, Array]:
    """So many `columns` of ``H P``, and ``H P H'``."""
    size = H.shape[0]
    HP, HPH = np.empty((size, columns)), np.zeros((size, size))
    multiply_sparse(H, P, HP)
    for j in range(size):
        for k in range(H.shape[1]):
            if H[j, k] != 0.0:
                for i in range(j, size):
                    HPH[j, i] += HP[i, k] * H[j, k]
        for i in range(j + 1, size):
            HPH[i, j] = HPH[j, i]
    return HP, HPH


@kernel
def covariance_of(H: Array, P: Array) -> Array:
    """``H P H'``"""
    return project(H, P, H.shape[1])[1]


@jitable
def whiten(HPH: Array, noise: Array, weight: float, residual: Array) -> tuple[Array, Array]:
    """The Cholesky factor L of the innovation's covariance, and the residual divided by it."""
    size = len(residual)
    L, white = HPH.copy(), residual.copy()
    for i in range(size):
        L[i, i] += noise[i] / weight
        for j in range(i + 1):
            for k in range(j):
                L[i, j] -= L[i, k] * L[j, k]
            L[i, j] = math.sqrt(max(L[i, i], noise[i])) if i == j else L[i, j] / L[j, j]
        for j in range(i):
            white[i] -= L[i, j] * white[j]
        white[i] /= L[i, i]
    return L, white


@jitable
def update(
    x: Array, P: Array, motion: Array, residual: Array, H: Array, noise: Array, gated: bool, in_body: bool
) -> tuple[float, float, Array]:
    """Fuse a measurement with independent errors of variance `noise`, weakening or refusing an outlier.

    `in_body` marks a velocity on the vehicle's axes, which must tell nothing of the heading.
    Returns the weight, the log-likelihood and the innovation's sigmas.
    """
    size = len(residual)
    HP, HPH = project(H, P, len(P))
    L, white = whiten(HPH, noise, 1.0, residual)
    sigma, squared, spread = np.empty(size), 0.0, 0.0
    for i in range(size):
        sigma[i] = math.sqrt(HPH[i, i] + noise[i])
        squared += white[i] ** 2
        spread -= math.log(L[i, i])
    if not math.isfinite(squared):
        return 0.0, 0.0, sigma
    weight = gate(squared, size) if gated else 1.0
    if weight > 0:
        if weight < 1:
            L, white = whiten(HPH, noise, weight, residual)
        error = np.zeros(len(x))
        for i in range(size):  # turn the rows of HP into those of L^-1 H P, and fuse each
            for j in range(i):
                _subtract(HP, i, HP, j, L[i, j])
            for k in range(len(x)):
                HP[i, k] /= L[i, i]
                error[k] += HP[i, k] * white[i]
            for j in range(len(x)):
                _subtract(P, j, HP, i, HP[i, j])
        correct(x, motion, error)
        if in_body:
            _keep_heading_unobserved(P, vector_at(error, VELOCITY))
        else:
            note_correction(x, motion, error, HP)
    # Rivals apply the vehicle's constraints at different times, so only their misfit is comparable.
    return weight, log_tail(squared, size) + (0.0 if in_body else spread), sigma


@kernel
def update_rows(
    x: Array, P: Array, motion: Array, residual: Array, H: Array, parts: Array, sites: Array, fresh: float
) -> tuple[float, float, float, Array, Array]:
    """Fuse the rows that are not NaN one by one, as the `sites` of `mixture_sites` weigh them.

    What a doubtful row says counts only by the share `fresh`. Returns the log-likelihood, the mean weight,
    the same over the mean that `parts` led to expect, and the rows' innovations and sigmas.
    """
    size, count = len(x), 0
    error, gains = np.zeros(size), np.zeros((len(residual) + 3, size))  # P takes the gains at the end
    innovation, sigma = np.empty(len(residual)), np.empty(len(residual))
    evidence = weight = expected = 0.0
    overlap = np.empty(len(residual))
    for i in range(len(residual)):
        if math.isnan(residual[i]):
            continue
        multiply_sparse(H[i : i + 1], P, gains[count : count + 1])
        gain, predicted, spread = gains[count], 0.0, 0.0
        for j in range(count):
            overlap[j] = 0.0
        for k in range(H.shape[1]):
            if H[i, k] != 0.0:
                predicted, spread = predicted + H[i, k] * error[k], spread + H[i, k] * gain[k]
                for j in range(count):
                    overlap[j] += H[i, k] * gains[j, k]
        for j in range(count):
            spread -= overlap[j] ** 2
            _subtract(gains, count, gains, j, overlap[j])
        variance = max(spread, 0.0) + parts[i, 0, 2]
        innovation[count], sigma[count] = residual[i] - predicted, math.sqrt(variance)
        evidence += log_tail(innovation[count] ** 2 / variance, 1) - math.log(sigma[count])
        weight, expected, count = weight + sites[WEIGHT, i], expected + parts[i, 0, 0], count + 1

        share = fresh + (1 - fresh) * sites[WEIGHT, i]
        precision, information = share * sites[PRECISION, i], share * sites[INFORMATION, i]
        move = (information - precision * predicted) / (1 + precision * spread)
        shrink = math.sqrt(precision / (1 + precision * spread))
        if not math.isfinite(move + shrink):
            move = shrink = 0.0
        for k in range(size):
            error[k] += gain[k] * move
            gain[k] *= shrink
    _downdate_all(P, gains, count)
    correct(x, motion, error)
    note_correction(x, motion, error, gains[:count])
    return evidence, weight / max(count, 1), weight / max(expected, 1e-9), innovation[:count], sigma[:count]


def constrain(x: Array, P: Array, motion: Array, residual: Array, H: Array, noise: float) -> Array:
    """Fuse rows that are beyond doubt, each of variance `noise`. Returns the innovations' sigmas."""
    parts, sites = np.full((len(residual), 1, 3), noise), np.ones((3, len(residual)))
    sites[PRECISION], sites[INFORMATION] = 1 / noise, residual / noise
    return update_rows(x, P, motion, residual, H, parts, sites, 1.0)[-1]


@jitable
def _subtract(A: Array, row: int, B: Array, other: int, factor: float) -> None:
    """``A[row] -= factor * B[other]``"""
    for k in range(A.shape[1]):
        A[row, k] -= factor * B[other, k]


@jitable
def _downdate_all(P: Array, gains: Array, count: int) -> None:
    """``P -= gains' gains``, four of its `count` rows at a time. Three rows of zeros must follow them."""
    for j in range(len(P)):
        row = P[j]
        for i in range(0, count, 4):
            a, b, c, d = gains[i], gains[i + 1], gains[i + 2], gains[i + 3]
            aj, bj, cj, dj = a[j], b[j], c[j], d[j]
            for k in range(j + 1):
                row[k] -= aj * a[k] + bj * b[k] + cj * c[k] + dj * d[k]
    for j in range(len(P)):
        for k in range(j):
            P[k, j] = P[j, k]


@jitable
def _keep_heading_unobserved(P: Array, velocity_step: Vector) -> None:
    """Tie a step in velocity to the attitude that it was derived from, as an invariant filter would."""
    for j in range(len(P)):  # P = T P T', where T adds the turn of that step to the velocity's error
        put(P[j], VELOCITY, add(vector_at(P[j], VELOCITY), cross(vector_at(P[j], ATTITUDE), velocity_step)))
    for j in range(VELOCITY, VELOCITY + 3):
        turned = cross((P[ATTITUDE, j], P[ATTITUDE + 1, j], P[ATTITUDE + 2, j]), velocity_step)
        for i in range(3):
            P[VELOCITY + i, j] += turned[i]
    for i in range(VELOCITY, VELOCITY + 3):
        for j in range(len(P)):
            P[i, j] = P[j, i]
