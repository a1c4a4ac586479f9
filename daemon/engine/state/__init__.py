"""What the engine remembers between batches.

A `group` has streams, and the `evidence` that they share. A `stream` has a `track` for each
method's state, and a `period` for each period that has had events. `period_cache` keeps only the
periods in use in memory, and `recent_periods` lists those that have had events lately.

`checkpoint` saves and loads all of this, and `format_1` converts what the first store format saved.
`issued` reads the densities of versions from a checkpoint, without loading its stream.
"""
