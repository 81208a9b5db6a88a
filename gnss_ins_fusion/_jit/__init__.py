"""Numerical code is marked for numba. Without numba the same source runs, slowly.

numba is imported when the first kernel is called, so a process that calls none does not carry its 90 MB.
"""

from gnss_ins_fusion._jit.marks import floats, jitable
from gnss_ins_fusion._jit.starting import kernel, start

__all__ = ["floats", "jitable", "kernel", "start"]
