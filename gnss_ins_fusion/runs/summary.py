"""What the filter did with a drive, as a few lines of text."""

from gnss_ins_fusion.analysis.verdict import DISTRUST
from gnss_ins_fusion.estimates import Status, Verdict


def summarise(status: Status) -> str:
    """Counts of each aid, bad input and learned calibration."""
    state = f"At the end: {status.phase.value.replace('_', ' ')}, in mode {status.mode}"
    lines = [state + (f", waiting for {status.waiting_for}" if status.waiting_for else "")]
    if status.silent:
        lines.append(f"Stopped before the end: {', '.join(status.silent)}")
    aids = [
        (name, *(str(aid.counts.get(verdict.value, 0)) for verdict in Verdict))
        for name, aid in status.aids.items()
        if any(aid.counts.values())
    ]
    learned = [(name, f"{value:.4g}", f"{sigma:.2g}") for name, (value, sigma) in status.calibration.items()]
    faults = [(cause, str(count)) for cause, count in status.faults.items() if count]
    lines += table(("Aid", *(verdict.value for verdict in Verdict)), aids)
    lines += table(("Learned (SI units, radians)", "value", "sigma"), learned)
    lines += table(("Bad input", "count"), faults) or ["", "No bad input."]
    return "\n".join(lines)


def verdict(doubts: list[str]) -> str:
    """Empty if there are no `doubts`."""
    return " ".join([DISTRUST, *doubts]) if doubts else ""


def table(titles: tuple[str, ...], rows: list) -> list[str]:
    """An empty line and then aligned columns, or nothing if there are no rows."""
    if not rows:
        return []
    first, *widths = (max(map(len, column)) for column in zip(titles, *rows, strict=True))
    return [
        "",
        *("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in [titles, *rows]),
    ]
