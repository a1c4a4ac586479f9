"""Tables of cells, independent of the file format that held them.

`table` is the container, and `cells` the types in it. `headers` finds where the data start and end.
`columns` lists the names that a header may use, and `roles` decides which column is which. `levels`
reads quantile levels from titles, and `calendars` counts periods for the layouts.
"""
