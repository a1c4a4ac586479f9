"""Predictors grouped by the correlation of their changes. None ever moves to another group."""

import numpy as np
import scipy  # which loads each part when it is first used

from ...arrays import Floats, Ints
from ..window import Window


def assign(window: Window, labels: Ints, count: int, after: int) -> Ints:
    """Each column's cluster, from 1; 0 for the variables and for predictors that must wait.

    Ward's method makes the clusters once some predictor has `after` values, from all that have
    half as many. A later one fills an empty cluster, or joins the one that it is most like.
    """
    seen = window.known.sum(axis=0) * (np.ptp(window.values, axis=0) > 0)
    seen[: window.variables] = 0
    waiting = np.flatnonzero((labels == 0) & (2 * seen >= after))
    if not len(waiting) or (not labels.any() and seen.max() < after):
        return labels
    labels, likeness = labels.copy(), _likeness(window)
    if not labels.any() and len(waiting) > count:
        distances = scipy.spatial.distance.squareform(
            np.sqrt(1 - likeness[np.ix_(waiting, waiting)]), checks=False
        )
        tree = scipy.cluster.hierarchy.ward(distances)
        labels[waiting] = 1 + scipy.cluster.hierarchy.cut_tree(tree, n_clusters=[count])[:, 0]
        return labels
    for column in waiting:
        sizes = np.bincount(labels, minlength=count + 1)[1:]
        sums = np.bincount(labels, likeness[column], count + 1)[1:]
        labels[column] = 1 + np.argmax(np.where(sizes > 0, sums / np.maximum(sizes, 1), np.inf))
    return labels


def _likeness(window: Window) -> Floats:
    """The size of the rank correlation, so that no outlier, unit or sign matters."""
    both = window.known[1:] & window.known[:-1]
    changes = np.where(both, np.diff(window.values, axis=0), np.nan)
    ranks = scipy.stats.rankdata(changes, axis=0, nan_policy="omit") - (both.sum(axis=0) + 1) / 2
    ranks = np.nan_to_num(ranks)
    squares = (ranks**2).T @ both  # over the periods that each pair shares
    return np.minimum(np.abs(ranks.T @ ranks) / np.sqrt(np.maximum(squares * squares.T, 1)), 1)
