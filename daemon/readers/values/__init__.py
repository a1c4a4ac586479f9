"""Parsing columns of cells as periods, times and numbers.

A cell such as `3/4/24` or `1,234` is ambiguous alone, so each column is read as a whole. `numbers`
reads numbers, and `dates` reads periods and times with the help of `date_order` and `digit_dates`.
"""
