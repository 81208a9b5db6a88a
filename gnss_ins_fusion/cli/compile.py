"""``gnss-ins-fusion compile``"""

import os
import time

import click


@click.command("compile")
@click.option(
    "--jobs", "-j", type=click.IntRange(1, 256), help="Processes, of about 400 MB each.  [default: all cores]"
)
def compile_filter(jobs: int | None) -> None:
    """Compile the filter, so that no start has to wait for that.

    The result is kept in the installation and serves all its users; if that cannot be written, it is kept in
    your own cache. What older versions have compiled is removed.
    """
    from gnss_ins_fusion.navigation.compiling import compile_kernels

    start = time.monotonic()
    result = compile_kernels(jobs or _processes())
    work = f"compiled in {time.monotonic() - start:.0f} s" if result.new else "up to date"
    users = "all users of this installation" if result.is_shared else "you"
    click.echo(f"{result.kernels} kernels are {work}, for {users}: {result.folder}")
    if result.removed:
        click.echo(f"Removed {result.removed} files and folders of other versions")


def _processes() -> int:
    """One for each core, as far as the memory allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(min(cores, memory // 600_000_000, 8), 1)
