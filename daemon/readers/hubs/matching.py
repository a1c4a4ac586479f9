"""Which target a file of outcomes is about, when it has no column to say so."""

import re
from collections.abc import Collection

_GENERAL = frozenset(
    ("wk", "week", "weekly", "day", "daily", "ahead", "inc", "incident", "target", "truth", "data")
)


def match_targets(names: Collection[str], targets: Collection[str]) -> dict[str, str]:
    """Each target's file, where the two share more words with each other than with any rival."""
    scores = {(name, target): _likeness(name, target) for name in names for target in targets}
    return {
        target: name
        for (name, target), score in scores.items()
        if score
        and all(scores[other, target] < score for other in names if other != name)
        and all(scores[name, other] < score for other in targets if _words(other) != _words(target))
    }


def is_cumulative(text: str) -> bool:
    return any(word in ("cum", "cumulative") for word in _words(text))


def _likeness(name: str, target: str) -> float:
    """`hosp` is like `hospital`. With as many such words, a shorter target is likelier."""
    name = name.rpartition("/")[2].rpartition(".")[0]
    if is_cumulative(name) != is_cumulative(target):
        return 0
    wanted = [word for word in _words(target) if not is_cumulative(word)]
    shared = sum(any(_alike(word, other) for other in _words(name)) for word in wanted)
    return shared and shared + 1 / (1 + len(wanted))


def _alike(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    return short == long or (len(short) > 2 and long.startswith(short))


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"[^\W\d_]+", text.lower()) if word not in _GENERAL]
