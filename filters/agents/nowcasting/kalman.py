"""A Kalman filter and smoother that take one number at a time, so that any may be missing.

    state[t] = transition @ state[t - 1] + shock,    value = design @ state[t] + noise

The smoother is Durbin and Koopman's, which inverts no matrix. The last state is a running total,
to which a *tally* adds `design @ state[t]`. After the last row it is known given all the data, so
a forecast of any period, or of a sum of periods, needs only the filter.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, long_kernel

TALLY = -1.0  # in the place of a noise's variance


class System(NamedTuple):
    transition: Floats = np.zeros((0, 0))  # (states, states)
    shocks: Floats = np.zeros((0, 0))  # their covariance in calm times
    wild_shocks: Floats = np.zeros((0, 0))  # what each unit of crisis adds to it
    start: Floats = np.zeros((0, 0))  # the covariance before the first row, about a mean of 0
    designs: Floats = np.zeros((0, 0))  # (kinds, states)


class Data(NamedTuple):
    """Values and tallies, in the order of their rows."""

    rows: Ints
    kinds: Ints  # their places in `designs`
    values: Floats
    noises: Floats  # variances


class Filtered(NamedTuple):
    means: Floats  # (rows + 1, states): before each row's values, and after the last's
    covariances: Floats  # (rows + 1, states, states)
    errors: Floats  # (data,): each value less its forecast from those before
    variances: Floats  # (data,): of the errors; 1 for a tally
    gains: Floats  # (data, states)

    @property
    def log_likelihood(self) -> float:
        """Of data without tallies."""
        terms = np.log(2 * np.pi * self.variances) + self.errors**2 / self.variances
        return float(-terms.sum() / 2)


def run_filter(
    system: System,
    data: Data,
    crisis: Floats,
    mean: Floats | None = None,
    covariance: Floats | None = None,
) -> Filtered:
    """`crisis` is 1 or more for each row. The state before the first is the system's by default."""
    rows, size, count = len(crisis), len(system.start), len(data.rows)
    means, covariances = np.zeros((rows + 1, size)), np.zeros((rows + 1, size, size))
    found = Filtered(means, covariances, np.zeros(count), np.ones(count), np.zeros((count, size)))
    means[-1] = 0.0 if mean is None else mean
    covariances[-1] = system.start if covariance is None else covariance
    _filter(
        system.transition, system.shocks, system.wild_shocks, system.designs, *data, crisis, *found
    )
    return found


def smooth_means(system: System, data: Data, filtered: Filtered) -> Floats:
    """Each row's mean given all the data."""
    pulls = _pulls(system, data, filtered, filtered.errors / filtered.variances, 0.0)
    return filtered.means[:-1] + np.einsum("tij,tj->ti", filtered.covariances[:-1], pulls)


def smooth_covariances(system: System, data: Data, filtered: Filtered, wanted: Ints) -> Floats:
    """Each row's covariance of some states, given all the data, which may have no tallies."""
    informations = np.zeros(filtered.covariances[:-1].shape)
    model, steps = (system.transition, system.designs), (filtered.variances, filtered.gains)
    _inform_back(*model, data.rows, data.kinds, *steps, informations)
    prior = filtered.covariances[:-1, wanted]
    return prior[:, :, wanted] - prior @ informations @ prior.mT


def weights(system: System, data: Data, filtered: Filtered) -> Floats:
    """How far the total's mean moves with each value."""
    found = np.zeros(len(data.rows))
    _pulls(system, data, filtered, found, 1.0)
    return -found


def _pulls(system: System, data: Data, filtered: Filtered, scaled: Floats, total: float) -> Floats:
    pulls, model = np.zeros(filtered.means[:-1].shape), (system.transition, system.designs)
    _pull_back(*model, data.rows, data.kinds, data.noises, scaled, filtered.gains, pulls, total)
    return pulls


@long_kernel
def _filter(
    transition: Floats,
    shocks: Floats,
    wild_shocks: Floats,
    designs: Floats,
    rows: Ints,
    kinds: Ints,
    values: Floats,
    noises: Floats,
    crisis: Floats,
    means: Floats,
    covariances: Floats,
    errors: Floats,
    variances: Floats,
    gains: Floats,
) -> None:
    """Fill the last five, starting from the last row of `means` and `covariances`.

    a and p are the state's mean and covariance. The matrices' many zeros are skipped.
    """
    size, n = len(transition), 0
    a, p = means[-1].copy(), covariances[-1].copy()
    half, pz = np.zeros((size, size)), np.zeros(size)
    for t in range(len(crisis)):
        half[:] = 0.0
        for i in range(size):
            for k in range(size):
                entry = transition[i, k]
                if entry != 0:
                    means[t, i] += entry * a[k]
                    for j in range(size):
                        half[j, i] += entry * p[k, j]
        for i in range(size):
            a[i] = means[t, i]
            for j in range(size):
                p[i, j] = shocks[i, j] + (crisis[t] - 1) * wild_shocks[i, j]
            for k in range(size):
                entry = transition[i, k]
                if entry != 0:
                    for j in range(size):
                        p[i, j] += entry * half[k, j]
            for j in range(size):
                covariances[t, i, j] = p[i, j]
        while n < len(rows) and rows[n] == t:
            kind, forecast, variance = kinds[n], 0.0, 0.0
            for j in range(size):
                pz[j] = 0.0
            for k in range(size):
                entry = designs[kind, k]
                if entry != 0:
                    forecast += entry * a[k]
                    for j in range(size):
                        pz[j] += entry * p[k, j]
            for k in range(size):
                variance += designs[kind, k] * pz[k]
            if noises[n] < 0:
                a[-1] += forecast
                for j in range(size):
                    p[-1, j] += pz[j]
                    p[j, -1] += pz[j]
                p[-1, -1] += variance
            else:
                errors[n], variances[n] = values[n] - forecast, variance + noises[n]
                inverse = 1 / variances[n]
                for i in range(size):
                    gain = pz[i] * inverse
                    gains[n, i] = gain
                    a[i] += gain * errors[n]
                    for j in range(size):
                        p[i, j] -= gain * pz[j]
            n += 1
    for i in range(size):
        means[-1, i] = a[i]
        for j in range(size):
            covariances[-1, i, j] = p[i, j]


@long_kernel
def _pull_back(
    transition: Floats,
    designs: Floats,
    rows: Ints,
    kinds: Ints,
    noises: Floats,
    scaled: Floats,
    gains: Floats,
    pulls: Floats,
    total: float,
) -> None:
    """Fill `pulls` with each row's r, from `total` on the last state at the end.

    `scaled` holds the errors over their variances, from which each gain's product with r is taken.
    """
    size, n = len(transition), len(rows) - 1
    r = np.zeros(size)
    r[-1] = total
    for t in range(len(pulls) - 1, -1, -1):
        while n >= 0 and rows[n] == t:
            for j in range(size):
                scaled[n] -= gains[n, j] * r[j]
            step = r[-1] if noises[n] < 0 else scaled[n]
            for j in range(size):
                r[j] += step * designs[kinds[n], j]
            n -= 1
        for j in range(size):
            pulls[t, j], r[j] = r[j], 0.0
        for i in range(size):
            for j in range(size):
                r[j] += transition[i, j] * pulls[t, i]


@long_kernel
def _inform_back(
    transition: Floats,
    designs: Floats,
    rows: Ints,
    kinds: Ints,
    variances: Floats,
    gains: Floats,
    informations: Floats,
) -> None:
    """Fill `informations` with each row's N, the variance of its r. m is the current one."""
    size, n = len(transition), len(rows) - 1
    m, half, mk = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for t in range(len(informations) - 1, -1, -1):
        while n >= 0 and rows[n] == t:
            kind, middle = kinds[n], 1 / variances[n]
            for j in range(size):
                mk[j] = 0.0
            for i in range(size):
                for j in range(size):
                    mk[j] += gains[n, i] * m[i, j]
            for j in range(size):
                middle += gains[n, j] * mk[j]
            for i in range(size):
                entry = designs[kind, i]
                if entry != 0:
                    for j in range(size):
                        change = entry * (middle * designs[kind, j] / 2 - mk[j])
                        m[i, j] += change
                        m[j, i] += change
            n -= 1
        half[:] = 0.0
        for k in range(size):
            for j in range(size):
                informations[t, k, j] = m[k, j]
            for i in range(size):
                entry = transition[k, i]
                if entry != 0:
                    for j in range(size):
                        half[j, i] += entry * m[k, j]
        m[:] = 0.0
        for k in range(size):
            for i in range(size):
                entry = transition[k, i]
                if entry != 0:
                    for j in range(size):
                        m[i, j] += entry * half[k, j]
