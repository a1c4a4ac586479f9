"""Columns of cells as periods, times and numbers."""
