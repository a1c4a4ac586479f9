"""What is known without particles: the agents' records, their losses, and how errors correlate."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....config.methods.tvw import TvwSettings
from ...arrays import Floats
from ..protocol import Panel
from ..standard import Roster
from ..standard.units import Record
from .parts import overlay

_PRODUCT_DISCOUNT = 0.98


class Memory(NamedTuple):
    """The first axis of `errors` to `misses` is the variable: they are each one's `Record`."""

    variables: NDArray[np.str_] = np.array([], str)  # in order of first appearance
    names: NDArray[np.str_] = np.array([], str)  # of the agents, likewise
    errors: Floats = np.zeros((0, 0))
    counts: Floats = np.zeros((0, 0))
    lasts: Floats = np.zeros(0)
    misses: Floats = np.zeros(0)
    losses: Floats = np.zeros((0, 0, 0))  # (periods, L, K), newest first; 0 is the panel's mean
    products: Floats = np.zeros((0, 0))  # (L, L): discounted, of the consensus's errors

    def admit(self, panels: Mapping[str, Panel], settings: TvwSettings) -> "Memory":
        agents = {name for panel in panels.values() for name in panel}
        variables, names = _append(self.variables, set(panels)), _append(self.names, agents)
        size, count = len(variables), len(names)
        if (size, count) == self.errors.shape:
            return self
        losses = settings.learning_window, size, min(count, settings.max_regressors)
        shapes = (size, count), (size, count), (size,), (size,), losses, (size, size)
        pairs = zip(shapes, self[2:], strict=True)
        return Memory(variables, names, *(overlay(np.zeros(shape), old) for shape, old in pairs))

    def roster(self, v: int) -> Roster:
        last = self.lasts[v : v + int(self.counts[v].any())]
        return Roster(
            self.names, Record(self.errors[v], self.counts[v], last=last, miss=self.misses[v])
        )

    def recent_losses(self, settings: TvwSettings) -> Floats:
        """The paper's equation 11, times the learning rate: (L, K)."""
        decay = settings.learning_decay
        weights = settings.learning_rate * (1 - decay) * decay ** np.arange(len(self.losses))
        return np.einsum("t,tvk->vk", weights, self.losses)

    def remember(self, records: Mapping[int, Record], losses: Floats, errors: Floats) -> "Memory":
        new = copy.deepcopy(self)
        for v, record in records.items():
            new.errors[v], new.counts[v] = record.errors, record.counts
            new.lasts[v], new.misses[v] = record.last[0], record.miss
        return new._replace(
            losses=np.concatenate([losses[None], self.losses[:-1]]),
            products=_PRODUCT_DISCOUNT * self.products + np.outer(errors, errors),
        )


def _append(known: NDArray[np.str_], names: set[str]) -> NDArray[np.str_]:
    return np.array([*known.tolist(), *sorted(names - set(known.tolist()))], str)
