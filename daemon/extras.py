"""The packages that only some users need."""

from importlib import import_module
from typing import Any

from ..config import InputError


def import_extra(module: str, extra: str) -> Any:
    """`extra` names both the setting that needs the module, and the extra that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        cure = f"install it with: pip install 'densecast[{extra}]'"
        raise InputError(f"the {extra} setting needs the {extra} extra ({error}); {cure}") from None
