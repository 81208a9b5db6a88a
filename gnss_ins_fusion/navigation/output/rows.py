"""The estimate over all hypotheses: at one time, or as a table that the compiled loop fills."""

import numpy as np

from gnss_ins_fusion._jit import jitable
from gnss_ins_fusion.estimates import Solution
from gnss_ins_fusion.navigation.bank import Bank
from gnss_ins_fusion.navigation.output import results
from gnss_ins_fusion.navigation.output.results import POSE_SIZE
from gnss_ins_fusion.vectors import Array, Array3


class Rows:
    """The estimates of some points of the vehicle at some times. Those before the first fix are left out."""

    points: list[int]  # places in `POINTS`
    count: int  # of the rows that are written
    times: Array
    poses: Array3  # (times, points, POSE_SIZE)
    described: Array3  # (times, points, 7), as by `results.describe`

    def __init__(self, points: list[int], most: int) -> None:
        self.points, self.count, self.times = points, 0, np.empty(most)
        self.poses = np.empty((most, len(points), POSE_SIZE))
        self.described = np.empty((most, len(points), 7))

    def solutions(self, row: int) -> list[Solution]:
        return [results.solution(self.times.item(row), values) for values in self.poses[row]]


@jitable
def has_estimate(bank: Bank) -> bool:
    return bank.located or bank.hindsight is not None


@jitable
def estimate(bank: Bank, time: float, point: int, out: Array) -> None:
    """Fill `out` with the leader's POSE values, and widen their errors to cover all credible hypotheses."""
    results.pose(bank.leader.state, time, point, bank.headings.spread, out)
    if len(bank.tracks.hypotheses) > 1:
        values = np.empty(POSE_SIZE)
        for other, odds in bank.tracks.credible():
            results.pose(other.leader.state, time, point, other.spread, values)
            results.cover(out, values, odds)


@jitable
def write_row(rows: Rows, bank: Bank, time: float) -> None:
    if not has_estimate(bank):
        return
    row, poses, described = rows.count, rows.poses, rows.described
    for i in range(poses.shape[1]):
        estimate(bank, time, rows.points[i], poses[row, i])
        for j, value in enumerate(results.describe(poses[row, i])):
            described[row, i, j] = value
    rows.times[row], rows.count = time, row + 1
