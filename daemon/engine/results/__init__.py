"""The rows of results that follow from each batch, and their way into the store.

`reporting` finds the rows that have changed, with `scoring` for the scores. They gather in an
`output.Output`, which the `writer` numbers and commits.
"""
