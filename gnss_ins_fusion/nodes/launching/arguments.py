"""Let ROS read lists of numbers such as [0, 0.5, 1], which its own parser refuses for their mixed types."""

import re
from itertools import pairwise
from pathlib import Path

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LISTS = re.compile(
    rf"\[\s*{_NUMBER}(?:\s*,\s*{_NUMBER})+\s*,?\s*\]|(?:^[ \t]*- +{_NUMBER}[ \t]*(?:\n|\Z))+", re.MULTILINE
)


def with_float_lists(arguments: list[str], scratch: Path) -> list[str]:
    """`arguments` with such lists made all float. Parameter files that hold one are copied to `scratch`."""
    mended = list(arguments)
    for index, (flag, value) in enumerate(pairwise(arguments), start=1):
        if flag in ("-p", "--param"):
            mended[index] = _LISTS.sub(_as_floats, value)
        elif flag == "--params-file":
            try:
                text = Path(value).read_text(encoding="utf-8-sig")
            except (OSError, UnicodeError):
                continue  # ROS will say what is wrong
            if (better := _LISTS.sub(_as_floats, text)) != text:
                copy = scratch / f"{index}-{Path(value).name}"
                copy.write_text(better, encoding="utf-8")
                mended[index] = str(copy)
    return mended


def _as_floats(match: re.Match[str]) -> str:
    if not re.search("[.eE]", match[0]):
        return match[0]
    return re.sub(_NUMBER, lambda number: repr(float(number[0])), match[0])
