"""Libraries that only some files and devices need."""

from importlib import import_module
from types import ModuleType

from gnss_ins_fusion.errors import InputError


def library(name: str, purpose: str, package: str = "") -> ModuleType:
    """The module `name`, or an `InputError` that says what to install."""
    try:
        return import_module(name)
    except ImportError:
        package = package or name
        raise MissingLibraryError(
            f"{purpose} needs the Python package {package}; install it with: python3 -m pip install {package}"
        ) from None


class MissingLibraryError(InputError):
    """Unlike other bad input, this must not be counted as a damaged frame."""
