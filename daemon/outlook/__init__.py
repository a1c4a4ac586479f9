"""Questions about one stream: why its forecast moved, and what its open periods add up to.

The routes, the commands and a backtest's result all ask through `results.StreamResults`. `news`
explains a move, and needs nothing but SQL. `paths` draws the open periods together, with the
evidence that `dependence` gathers, and `aggregates` sums them up over one of the `spans`.
"""
