"""Importing optional dependencies, with advice on how to install one that is missing."""

from importlib import import_module
from typing import Any

from ..config import InputError


def import_extra(module: str, extra: str) -> Any:
    """Import a module. `extra` names both the setting that needs it, and the pip extra."""
    try:
        return import_module(module)
    except ImportError as error:
        cure = f"install it with: pip install 'densecast[{extra}]'"
        raise InputError(f"the {extra} setting needs the {extra} extra ({error}); {cure}") from None
