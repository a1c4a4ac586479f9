"""The daemon's HTTP interface.

`server` listens and stops, and `app` assembles the routes. Each request first passes the `gate`,
which identifies one of the `callers`. The routes are in `events` (with `bodies`), `forecasts`,
`densities`, `outlook`, `live`, `health` and `maintenance`. They share `context`, and report errors
through `refusals`.
"""
