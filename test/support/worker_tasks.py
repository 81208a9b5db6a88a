"""Tasks that another process can import."""

import os
import signal

from gnss_ins_fusion.errors import InputError


def misbehave(task):
    if task == "bad input":
        raise InputError("a bad file")
    if task == "die" or (isinstance(task, os.PathLike) and not os.path.exists(task)):
        if task != "die":
            open(task, "w").close()  # only the first attempt dies
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived" if isinstance(task, os.PathLike) else 1 / task
