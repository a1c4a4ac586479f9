"""The running daemon's threads and timers.

`service` owns them all. Events pass from the `inbox`, which logs them, to the `appliers`, which run
the engine. `pacing` times the commits and publishing, and `failures` tracks what goes wrong.
`cluster` and `dask_executor` run the refits, `editing` renames and deletes streams, `kernels` loads
compiled code, and `heap` tunes the allocator.
"""
