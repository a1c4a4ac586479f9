"""Backtests: the daemon's own log and engine, fed with history and never looking at the clock.

`frames` has the public function `backtest`, with an example, which takes and gives DataFrames. It
and the command both call `running`, which writes a backtest's folder. `parallel` spreads the groups
over cores or machines.
"""
