"""The compiled loop that runs the engine on its inputs.

Samples, speeds, pressures and rows of output stay within it. For the rest it calls the interpreter.
"""

from gnss_ins_fusion._jit import kernel
from gnss_ins_fusion.navigation.engine import Engine
from gnss_ins_fusion.navigation.output.rows import write_row
from gnss_ins_fusion.navigation.timeline.inputs import PRESSURE_RANK, ROW_RANK, SPEED_RANK, Inputs
from gnss_ins_fusion.vectors import Array


@kernel
def run(engine: Engine, inputs: Inputs, odom: Array, start: int, stop: int, first: int, last: int) -> None:
    """Fuse the samples from `start` to `stop` and the entries from `first` to `last`, in time order."""
    samples, entries = inputs.samples, inputs.entries
    for index in range(first, last):
        time, rank, item = entries[index]
        end = start
        while end < stop and samples[end, 0] <= time:
            end += 1
        engine.run(samples, start, end, odom)
        start = end
        if rank == ROW_RANK:
            write_row(item, engine, time)
            continue
        engine.reach(time, odom)
        if rank == SPEED_RANK:
            engine.add_speed(item)
        elif rank == PRESSURE_RANK:
            engine.add_pressure(item)
        else:
            engine.add(item)
    engine.run(samples, start, stop, odom)
