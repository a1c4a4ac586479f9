"""The copy of the results that users query while the daemon holds the store.

`published` writes `forecasts.duckdb`, and `history` keeps its older rows as Parquet files.
`publisher` keeps both up to date for a running daemon, and `audit` compares them with the store.
"""
