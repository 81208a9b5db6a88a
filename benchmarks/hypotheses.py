"""Time the engine while it holds as many filters as it can, fed and asked as the node does it.

Simulated: on a straight road the heading is never settled, and the fixes hop between three tracks and arrive
0.2 s late. The exit status is 1 if the slowest ten seconds run at less than five times real time.
"""

import sys
import time

import numpy as np

from gnss_ins_fusion import FixType, GnssFix, Navigator
from gnss_ins_fusion.formats.events import ImuBlock
from gnss_ins_fusion.navigation.warm_up import warm_up
from gnss_ins_fusion.simulation.drive import simulate
from gnss_ins_fusion.simulation.manoeuvres import cruise
from gnss_ins_fusion.simulation.scenario import FalseFixes, FixModel, Scenario

LATE, SPAN, LEAST_PACE = 0.2, 10, 5.0  # s, s, and times real time


def main() -> None:
    hops = [
        FalseFixes(t, t + 4, (25.0 * (t % 3 - 1), 30.0, 0.0), FixType.SINGLE, 1.5) for t in range(4, 60, 7)
    ]
    fixes = FixModel(5.0, FixType.SINGLE, with_velocity=False, false_spells=hops)
    drive = simulate(Scenario([cruise(60)], initial_speed=12.0, fixes=fixes))
    arrivals: list[tuple[float, object]] = []
    for event in drive.events():
        if isinstance(event, ImuBlock):
            arrivals += [(stamp, event.part(i, i + 1)) for i, stamp in enumerate(event.times)]
        else:
            arrivals.append((event.time + LATE * isinstance(event, GnssFix), event))
    warm_up()
    navigator, spent, most = Navigator(), np.zeros(60 // SPAN + 1), 0
    for count, (arrival, event) in enumerate(sorted(arrivals, key=lambda pair: pair[0])):
        began = time.process_time()
        navigator.add_imu_block(*event) if isinstance(event, ImuBlock) else navigator.add(event)
        if count % 2:
            navigator.odometry()
            navigator.solution()
        spent[int((arrival - drive.start_time) / SPAN)] += time.process_time() - began
        if count % 2 and (engine := navigator._intake.engine()):
            most = max(most, len(engine.estimators))
    print(f"With up to {most} filters, the slowest {SPAN} s ran at {SPAN / spent.max():.1f} times real time")
    sys.exit(bool(SPAN / spent.max() < LEAST_PACE))


if __name__ == "__main__":
    main()
