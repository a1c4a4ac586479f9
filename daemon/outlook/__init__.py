"""Questions about one stream: why its forecast moved, and what its open periods add up to.

The routes, the commands and a backtest's result all read through `results.StreamResults`. `news`
explains a move, and needs only SQL. `paths` draws the open periods jointly with a `copula`, whose
correlations `dependence` estimates, and which `scenarios` can condition. `aggregates` sums such
draws over the periods that `spans` finds. `choices` parses the questions' options.
"""
