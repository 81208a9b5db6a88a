"""The keys and values of a YAML file, as text, with their lines."""

import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

import yaml

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.text import TextFile, quoted

_MAX_DEPTH = 10
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")

Entry = tuple[str, str | list[str], int]  # dotted key, value, line


def read_entries(path: Path, known: Collection[str], longest: int) -> list[Entry]:
    """An empty section of the `known` keys is left out. Raises `InputError`."""
    file = TextFile(path)
    # Another code page, read as a Western one, may seem to have control characters, which YAML forbids.
    text = _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", file.whole(longest))
    try:
        root = yaml.compose(re.sub(r"(?m)^```\w*$", "", text), yaml.SafeLoader)
        if root is not None and not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}, line {root.start_mark.line + 1}: expected lines such as 'mode: lc'")
        entries = [] if root is None else list(_entries(path, root, "", set(), known))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "; indent with spaces" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{path}, line {line}: not YAML: {error.problem}{hint}") from None
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path}: not YAML: it is nested too deeply") from None
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError(f"{path}: not YAML: a backslash begins a wrong escape; use single quotes") from None
    for key, value, line in entries:
        if file.has_code_page and not str(value).isascii():
            cause = f"the file is not in UTF-8, so {key} was read as {quoted(str(value))}"
            warnings.warn(f"{path}, line {line}: {cause}; if that is wrong, save it as UTF-8", stacklevel=2)
    return entries


def _entries(
    path: Path, mapping: yaml.MappingNode, prefix: str, visited: set[int], known: Collection[str]
) -> Iterator[Entry]:
    if id(mapping) in visited or prefix.count(".") > _MAX_DEPTH:
        raise InputError(
            f"{path}, line {mapping.start_mark.line + 1}: repeated by an alias or nested too deeply"
        )
    visited.add(id(mapping))
    for name, value in mapping.value:
        key = prefix + (name.value if isinstance(name, yaml.ScalarNode) else "?")
        if isinstance(value, yaml.MappingNode):
            yield from _entries(path, value, key + ".", visited, known)
        elif value.value != "" or not any(other.startswith(key + ".") for other in known):
            yield key, _texts(value), name.start_mark.line + 1


def _texts(node: yaml.Node) -> str | list[str]:
    if isinstance(node, yaml.SequenceNode):
        return [item.value if isinstance(item, yaml.ScalarNode) else "[...]" for item in node.value]
    return str(node.value)
