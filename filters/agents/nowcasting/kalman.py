"""A Kalman filter and smoother that take one number at a time, so that any may be missing.

    state[t] = transition @ state[t - 1] + shock,    value = design @ state[t] + noise

The smoother is Durbin and Koopman's, which inverts no matrix. A *total* adds up
`designs[0] @ state[t]` over some rows, its *tallies*. One run of the filter serves any number of
totals, so a forecast of a further period, or of a sum of periods, costs little.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, long_kernel
from ...lanes import LANES, empty_rows, load, store


class System(NamedTuple):
    """The matrices of a state space model."""

    transition: Floats = np.zeros((0, 0))  # (states, states)
    shocks: Floats = np.zeros((0, 0))  # their covariance in calm times
    wild_shocks: Floats = np.zeros((0, 0))  # what each unit of crisis adds to it
    start: Floats = np.zeros((0, 0))  # the covariance before the first row, about a mean of 0
    designs: Floats = np.zeros((0, 0))  # (kinds, states)


class Data(NamedTuple):
    """The observed values, in the order of their rows."""

    rows: Ints
    kinds: Ints  # their places in `designs`
    values: Floats
    noises: Floats  # variances


class Filtered(NamedTuple):
    """The filter's predicted states, and its error and gain at each value."""

    means: Floats  # (rows + 1, states): before each row's values, and after the last's
    covariances: Floats  # (rows + 1, states, states)
    errors: Floats  # (data,): each value less its forecast from those before
    variances: Floats  # (data,): of the errors
    gains: Floats  # (data, states)

    @property
    def log_likelihood(self) -> float:
        terms = np.log(2 * np.pi * self.variances) + self.errors**2 / self.variances
        return float(-terms.sum() / 2)


class Total(NamedTuple):
    """The distribution of a total, given all the data."""

    mean: float
    variance: float
    tallies: range
    slopes: Floats  # (data,): of its mean on each of the filter's errors


def run_filter(
    system: System,
    data: Data,
    crisis: Floats,
    mean: Floats | None = None,
    covariance: Floats | None = None,
) -> Filtered:
    """Filter the data, with one row for each entry of `crisis`, which is 1 in calm times.

    `mean` and `covariance` describe the state before the first row, and default to the system's.
    """
    rows, size, count = len(crisis), len(system.start), len(data.rows)
    means, covariances = np.zeros((rows + 1, size)), np.empty((rows + 1, size, size))
    found = Filtered(means, covariances, np.empty(count), np.empty(count), np.empty((count, size)))
    means[-1] = 0.0 if mean is None else mean
    covariances[-1] = system.start if covariance is None else covariance
    _filter(
        system.transition, system.shocks, system.wild_shocks, system.designs, *data, crisis, *found
    )
    return found


def smooth_means(system: System, data: Data, filtered: Filtered) -> Floats:
    """Return the mean of each row's state, given all the data."""
    pulls = _pulls(system, data, filtered, filtered.errors / filtered.variances, range(0))
    _move_means(filtered.means, filtered.covariances, pulls)
    return pulls


def smooth_covariances(system: System, data: Data, filtered: Filtered, wanted: Ints) -> Floats:
    """Return each row's covariance of the `wanted` states, given all the data."""
    informations = np.zeros(filtered.covariances[:-1].shape)
    model, steps = (system.transition, system.designs), (filtered.variances, filtered.gains)
    _inform_back(*model, data.rows, data.kinds, *steps, informations)
    prior = filtered.covariances[:-1, wanted]
    return prior[:, :, wanted] - prior @ informations @ prior.mT


def total(system: System, data: Data, filtered: Filtered, tallies: range) -> Total:
    """Return the distribution of the total over the rows `tallies`."""
    slopes, rows = np.zeros(len(data.rows)), (tallies.start, tallies.stop, tallies.step)
    found = _total(system.transition, system.designs, *data[:2], *filtered, *rows, slopes)
    return Total(*found, tallies, slopes)


def weights(system: System, data: Data, filtered: Filtered, of: Total) -> Floats:
    """Return how far a total's mean moves with each value."""
    found = of.slopes.copy()
    _pulls(system, data, filtered, found, of.tallies)
    return found


def _pulls(
    system: System, data: Data, filtered: Filtered, scaled: Floats, tallies: range
) -> Floats:
    pulls, model = np.zeros(filtered.means[:-1].shape), (system.transition, system.designs)
    rows = tallies.start, tallies.stop, tallies.step
    _pull_back(*model, *data[:2], scaled, filtered.gains, pulls, *rows)
    return pulls


@long_kernel
def _is_tallied(row: int, start: int, stop: int, stride: int) -> bool:
    return start <= row < stop and (row - start) % stride == 0


@long_kernel
def _move_means(means: Floats, covariances: Floats, pulls: Floats) -> None:
    """Replace each row's pull by its predicted mean plus its covariance times that pull."""
    moved = np.empty(pulls.shape[1])
    for t in range(len(pulls)):
        moved.fill(0.0)
        for k in range(len(moved)):
            pull = pulls[t, k]
            for i in range(len(moved)):
                moved[i] += covariances[t, k, i] * pull
        for i in range(len(moved)):
            pulls[t, i] = means[t, i] + moved[i]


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
    """Fill the last five arguments, starting from the last row of `means` and `covariances`.

    a and p are the state's mean and covariance. The matrices' many zeros are skipped, and their
    rows are padded to whole blocks of lanes.
    """
    size, n, a = len(transition), 0, means[-1].copy()
    blocks = -(-size // LANES)
    p_lanes, p = _padded(size, blocks)
    half_lanes, _ = _padded(size, blocks)
    pz_lanes, pz = _padded(1, blocks)
    moves, count = _entries(transition)
    for i in range(size):
        for j in range(size):
            p[i, j] = covariances[-1, i, j]
    for t in range(len(crisis)):
        _sandwich(transition, moves, count, p_lanes, half_lanes)
        for move in range(count):
            i, k = moves[move, 0], moves[move, 1]
            means[t, i] += transition[i, k] * a[k]
        for i in range(size):
            a[i] = means[t, i]
            for j in range(size):
                p[i, j] += shocks[i, j] + (crisis[t] - 1) * wild_shocks[i, j]
                covariances[t, i, j] = p[i, j]
        while n < len(rows) and rows[n] == t:
            kind, forecast, variance = kinds[n], 0.0, 0.0
            for b in range(blocks):
                store(pz_lanes, b, 0.0)
            for k in range(size):
                entry = designs[kind, k]
                if entry != 0:
                    forecast += entry * a[k]
                    for b in range(blocks):
                        store(
                            pz_lanes, b, load(pz_lanes, b) + entry * load(p_lanes, k * blocks + b)
                        )
            for k in range(size):
                variance += designs[kind, k] * pz[0, k]
            errors[n], variances[n] = values[n] - forecast, variance + noises[n]
            inverse, error = 1 / variances[n], errors[n]
            for i in range(size):
                gains[n, i] = pz[0, i] * inverse
                a[i] += gains[n, i] * error
            for b in range(blocks):
                own = load(pz_lanes, b)
                for i in range(size):
                    store(
                        p_lanes, i * blocks + b, load(p_lanes, i * blocks + b) - gains[n, i] * own
                    )
            n += 1
    for i in range(size):
        means[-1, i] = a[i]
        for j in range(size):
            covariances[-1, i, j] = p[i, j]


@long_kernel
def _padded(rows: int, blocks: int) -> tuple[Floats, Floats]:
    """Return a matrix of zeros in two views: as rows of lanes, and as a matrix."""
    lanes = empty_rows(rows * blocks)
    lanes.fill(0.0)
    return lanes, lanes.reshape(rows, blocks * LANES)


@long_kernel
def _entries(matrix: Floats) -> tuple[Ints, int]:
    """Return the row and column of each entry that is not 0, and the number of them."""
    places, count = np.empty((matrix.size, 2), np.int64), 0
    for i in range(len(matrix)):
        for k in range(len(matrix)):
            places[count, 0], places[count, 1] = i, k
            count += matrix[i, k] != 0
    return places, count


@long_kernel
def _sandwich(matrix: Floats, entries: Ints, count: int, p: Floats, half: Floats) -> None:
    """Make a symmetric p into matrix @ p @ matrix.T. It and `half` are rows of lanes."""
    size, blocks = len(matrix), len(p) // len(matrix)
    for turn in range(2):
        source, image = (half, p) if turn else (p, half)
        for row in range(len(p)):
            store(image, row, 0.0)
        for n in range(count):
            i, k = entries[n, 0], entries[n, 1]
            for b in range(blocks):
                added = matrix[i, k] * load(source, k * blocks + b)
                store(image, i * blocks + b, load(image, i * blocks + b) + added)
        square = half.reshape(size, blocks * LANES)
        for i in range(0 if turn else size):
            for j in range(i):
                square[i, j], square[j, i] = square[j, i], square[i, j]


@long_kernel
def _pull_back(
    transition: Floats,
    designs: Floats,
    rows: Ints,
    kinds: Ints,
    scaled: Floats,
    gains: Floats,
    pulls: Floats,
    start: int,
    stop: int,
    stride: int,
) -> None:
    """Run the smoother backward, and fill `pulls` with each row's r, in Durbin and Koopman's terms.

    The first design is subtracted from r at each tally, which are `range(start, stop, stride)`.

    `scaled` holds the errors over their variances, from which each gain's product with r is taken.
    """
    size, n = len(transition), len(rows) - 1
    r = np.zeros(size)
    for t in range(len(pulls) - 1, -1, -1):
        while n >= 0 and rows[n] == t:
            step = scaled[n]
            for j in range(size):
                step -= gains[n, j] * r[j]
            scaled[n] = step
            for j in range(size):
                r[j] += step * designs[kinds[n], j]
            n -= 1
        is_tallied = _is_tallied(t, start, stop, stride)
        for j in range(size):
            pulls[t, j], r[j] = r[j] - is_tallied * designs[0, j], 0.0
        for i in range(size):
            pull = pulls[t, i]
            for j in range(size):
                r[j] += transition[i, j] * pull


@long_kernel
def _total(
    transition: Floats,
    designs: Floats,
    rows: Ints,
    kinds: Ints,
    means: Floats,
    covariances: Floats,
    errors: Floats,
    variances: Floats,
    gains: Floats,
    start: int,
    stop: int,
    stride: int,
    slopes: Floats,
) -> tuple[float, float]:
    """Fill `slopes`, and return the mean and variance of the total over a range of rows.

    q is its covariance with the state.
    """
    size, n, mean, variance = len(transition), 0, 0.0, 0.0
    q, last = np.zeros(size), np.zeros(size)
    while n < len(rows) and rows[n] < start:
        n += 1
    for t in range(start, len(means) - 1):
        for i in range(size):
            last[i], q[i] = q[i], 0.0
        for i in range(size):
            for k in range(size):
                q[i] += transition[i, k] * last[k]
        for i in range(size * _is_tallied(t, start, stop, stride)):
            pz = 0.0
            for k in range(size):
                pz += covariances[t, i, k] * designs[0, k]
            mean += designs[0, i] * means[t, i]
            variance += designs[0, i] * (pz + 2 * q[i])
            q[i] += pz
        while n < len(rows) and rows[n] == t:
            shared = 0.0
            for j in range(size):
                shared += designs[kinds[n], j] * q[j]
            slopes[n] = shared / variances[n]
            mean, variance = mean + slopes[n] * errors[n], variance - slopes[n] * shared
            for j in range(size):
                q[j] -= gains[n, j] * shared
            n += 1
    return mean, variance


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
    """Fill `informations` with each row's N, the variance of its r. m is the running value of N."""
    size, n = len(transition), len(rows) - 1
    blocks, back = -(-size // LANES), np.empty((size, size))
    for i in range(size):
        for k in range(size):
            back[i, k] = transition[k, i]
    m_lanes, m = _padded(size, blocks)
    half_lanes, _ = _padded(size, blocks)
    mk_lanes, mk = _padded(2, blocks)  # and the design
    moves, count = _entries(back)
    for t in range(len(informations) - 1, -1, -1):
        while n >= 0 and rows[n] == t:
            kind, middle = kinds[n], 1 / variances[n]
            for b in range(blocks):
                own = gains[n, 0] * load(m_lanes, b)
                for i in range(1, size):
                    own += gains[n, i] * load(m_lanes, i * blocks + b)
                store(mk_lanes, b, own)
            for j in range(size):
                middle += gains[n, j] * mk[0, j]
            for j in range(size):
                mk[0, j], mk[1, j] = middle * designs[kind, j] / 2 - mk[0, j], designs[kind, j]
            for b in range(blocks):
                own, design = load(mk_lanes, b), load(mk_lanes, blocks + b)
                for i in range(size):
                    change = mk[1, i] * own + mk[0, i] * design
                    store(m_lanes, i * blocks + b, load(m_lanes, i * blocks + b) + change)
            n -= 1
        for i in range(size):
            for j in range(size):
                informations[t, i, j] = m[i, j]
        _sandwich(back, moves, count, m_lanes, half_lanes)
