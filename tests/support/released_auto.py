"""`auto` with the pools that the release gave it, so that the engine can be held to its numbers."""

from types import SimpleNamespace

from densecast.filters.combiners.skill.auto import Auto
from densecast.filters.combiners.skill.blend import Blend
from densecast.filters.combiners.skill.recipe import (
    BERNSTEIN,
    EXPONENTIAL,
    MEAN,
    MODEL,
    POOL,
    STACKED,
    TRIMMED,
    Member,
)

_LOCAL = 6  # the member that learned from its own stream alone


class ReleasedAuto(Auto):
    evidence_many = Blend.evidence_many

    def recipe(self):
        return [
            Member("trimmed_mean", TRIMMED, EXPONENTIAL, 0.9, rate=0.0, trim=0.2, prior=2.0),
            Member("broad_pool", POOL, EXPONENTIAL, 0.9, rate=0.5),
            Member("skill_pool", POOL, EXPONENTIAL, 0.9, rate=2.0),
            Member("stacked_pool", POOL, STACKED, 0.9),
            Member("stacked_mean", MEAN, STACKED, 0.9),
            Member("recent_mean", MEAN, EXPONENTIAL, 0.9**3, rate=4.0),
            Member("local_mean", MEAN, EXPONENTIAL, 0.9**0.2, rate=0.5),
            Member("boa", MEAN, BERNSTEIN, 0.9**0.2),
            Member("regression", MODEL),
        ]

    def predict_many(self, states, panels, shared, rngs):
        shared = [each._replace(group=_as_released(each.group, each.own)) for each in shared]
        return super().predict_many(states, panels, shared, rngs)


def _as_released(group, own):
    def scores_of(agents):
        scores = group.digest.scores_of(agents)
        scores[:, _LOCAL] = own.digest.scores_of(agents)[:, _LOCAL]
        return scores

    def standings_at(horizon):
        standings = group.digest.standings_at(horizon).copy()
        standings[-2:] = 0.0  # it did not mend its tails
        return standings

    parts = group.digest._asdict()
    return SimpleNamespace(
        digest=SimpleNamespace(scores_of=scores_of, standings_at=standings_at, **parts)
    )
