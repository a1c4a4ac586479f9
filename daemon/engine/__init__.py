"""The engine turns the log into results. The daemon, a backtest, recovery and `verify` all run it.

An event passes through these modules, in this order:

    queue       knows which groups have entries to apply
    engine      keeps busy groups in memory, and hands their results to the writer
    batches     applies one request's entries to a group
    ordering    gives each event its place in time
    rounds      loops over time: a group learns all that it can at one moment, and then forecasts
    methods/    calls the combiners and the built-in agents
    results/    turns what has changed into rows, and commits them

`state/` is what the engine remembers in between. Late history, a withdrawal or new settings change
a stream's past. `going_back` and `recent_past` then play its last events again or, if they cannot,
`replay` plays its whole log. `verify` and `open_results` compare a replay with the stored results.

The modules share these terms:

    seq         an event's number in the log; 0 for a built-in agent's forecast, which is not logged
    entry       one event, or the forecasts that arrived together for a task
    batch       the entries that one request has added to the log
    history     events that take effect at their own times; a live event takes effect on receipt
    key         an event's place in its stream's time (`ordering.Key`)
    to play     to take events in, in order, and to learn and forecast from them
    group       streams that learn from each other, and so are played and saved together
    turn        one stream's part in a batch (`turn.Turn`)
    ordinal     a period, as a whole number on the stream's calendar
    target      a horizon and a variable
    task        one target of one period
    vintage     one release of an outcome; it judges the forecasts that came before it
    lineup      the forecasts of a task that count, one for each agent
    panel       a lineup as densities, which is how a combiner takes it
    version     one combined forecast of a task; the final version is the one that is scored
    basis       a fingerprint of the forecasts that a version was made from
    mark        any short value that changes when something does, and is kept to detect that
    track       one method's state on one stream, horizon and variable
    snapshot    an earlier state of a track, from which it filters again after a revision
    evidence    what outcomes have told a combiner that learns with its group, summed in ledgers
    memo        what such a combiner keeps with a forecast, in order to judge it later
    lead        the time from a forecast's issue to the end of its period
    trial       a combiner's unpublished forecast from an earlier panel, to learn by lead
    stray       a period off the calendar or far beyond the others, or a time in the future

The working scale is the stream's after its transform, if it has one. Methods see only that scale.
"""
