"""From the log to results. The daemon, a backtest, recovery and `verify` all run this code."""
