"""The default combiner against simple rivals, on every kind of data that there is to hand.

`fields.py` and `simulations.py` give each row's input to a backtest. `tasks.py` reads what that
issued, with the panel behind each version. `rivals.py` combines the same panels in real time, and
`verdicts.py` compares them. `benchmarks/accuracy.py` runs it all.
"""
