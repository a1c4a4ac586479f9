"""Putting samples in the order that their ids give, since the nth of each period is one path."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from ..masks import Floats
from .tables import Lists


def align_samples(
    curves: Mapping[int, Hashable], numbers: Lists, labels: Lists | None, values: Lists
) -> None:
    """Reorder `values` in place. `curves` has the stream and round of each group of samples.

    A curve's groups take the order of its first, if they all have the same ids. If they do not,
    they are no paths, and are sorted to show that. Without distinct ids they stay as written.
    """
    by_curve = defaultdict(list)
    for group in curves:
        by_curve[curves[group]].append(group)
    for groups in by_curve.values():
        ids = _ids(groups, numbers, labels)
        if all(np.array_equal(each, ids[0]) for each in ids[1:]):
            continue
        if any(len(np.unique(each)) < len(each) for each in ids):
            continue
        rising, places = np.sort(ids[0]), ids[0].argsort().argsort()
        are_paths = all(np.array_equal(np.sort(each), rising) for each in ids)
        for group, own in zip(groups, ids, strict=True):
            said = values.items[values.runs.rows(group)]
            said[:] = said[own.argsort()[places]] if are_paths else np.sort(said)


def _ids(groups: Iterable[int], numbers: Lists, labels: Lists | None) -> list[Floats]:
    """A number for each row's id, whether that is a number or text."""
    ids = {group: numbers.items[numbers.runs.rows(group)] for group in groups}
    if labels and any(np.isnan(each).any() for each in ids.values()):
        return [labels.items.codes[labels.runs.rows(group)] for group in ids]
    return [*ids.values()]
