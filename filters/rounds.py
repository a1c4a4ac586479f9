"""Which of a refit's sweeps are discarded, and when it has run for long enough."""

MOST_ROUNDS = 3
_MIXED = 1.1
_LEAST_SWEEPS = 40  # fewer say too little about R-hat to act on it


def burn_in(sweeps: int) -> int:
    """A Hamiltonian move from a poor start overshoots, so even a short run discards several."""
    return max(sweeps // 5, min(sweeps // 2, 10))


def is_enough(sweeps: int, rhat: float | None) -> bool:
    """After a round of `sweeps`. Most posteriors are easy, so only the hard ones pay for more."""
    return sweeps < _LEAST_SWEEPS or rhat is None or rhat < _MIXED
