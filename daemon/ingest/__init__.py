"""Checking events against their streams, and writing them to the log.

Events from a file, a post or Kafka arrive as a `batch` of columns, inside one of the `requests`.
`admission`, the log's only writer, then takes these steps:

`local_time` puts times in UTC, and `translation` turns the columns into log entries. `duplicates`
drops repeats, by comparing with `logged_events`. `limits` refuses what is too much,
`calendar_tracking` updates calendars and finds strays, and `predictors` copies observations to the
streams that use them. All of it is written as one `draft_commit`.

`request_splitting` cuts a large history into requests, and `retention` finds what may be pruned.
"""
