"""The store's tables and public views, and how a store of an older format gets them.

`N.sql` creates the tables of format N, and `migrations` runs those scripts. `tables` has a Python
type for each row of results. `views` and `news` define what users query. `baselines` checksums the
results that a replay can no longer reproduce.
"""
