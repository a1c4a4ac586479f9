"""Densities of several variables."""

from .base import Joint

__all__ = ["Joint"]
