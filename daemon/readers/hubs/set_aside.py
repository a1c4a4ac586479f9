"""Counting, by reason, what a hub's files hold that is not used."""

from collections import Counter

from ....config.errors import Problem

_REASONS = {
    "unreadable_file": ("file", "cannot be read"),
    "empty_file": ("file", "no rows"),
    "misplaced_file": ("file", "not in a model's folder"),
    "bad_config": ("file", "cannot be read as a hub's tasks"),
    "unknown_target": ("file", "cannot be matched to one target; add a column named target"),
    "rival_truths": ("file", "several could be one target's outcomes, so none is used"),
    "no_such_truth": ("file", "kept, as the truth setting is in no target file's path"),
    "bad_metadata": ("file", "cannot be read as YAML, so its model counts as designated"),
    "undesignated": ("model", "not designated; designated_only = true makes them benchmarks"),
    "categorical": ("forecast", "the target is not a number"),
    "no_period": ("forecast", "no target date or horizon, as for a season's peak"),
    "no_time_unit": ("forecast", "no target date, and no time_unit in hub-config/tasks.json"),
    "bad_task": ("forecast", "a task id cannot be read"),
    "wrong_round": ("forecast", "the round is earlier than the file's name says"),
    "wrong_horizon": ("forecast", "the horizon disagrees with the round and target dates"),
    "unknown_output": ("forecast", "the output type is not known"),
    "poorer_output": ("forecast", "the model gave a richer output type for the same task"),
    "crossing": ("forecast", "the quantiles cross"),
    "invalid_forecast": ("forecast", "not a valid density"),
    "invalid_observation": ("observation", "the date, place or value cannot be read"),
    "conflict": ("observation", "there are two values for one date and vintage"),
    "indicator": ("observation", "only a category or a bound is given"),
    "partial_week": ("observation", "some days of the week are missing"),
    "shifted_horizon": ("forecast", "kept, but the horizon disagrees with the dates in most files"),
    "no_outcomes": ("forecast", "kept, but the target data have no such stream or weekday"),
    "assumed_target": ("file", "kept, but matched to a target only for want of another"),
}


class UnusableError(Exception):
    """Something in a hub must be set aside. `reason` is a key of `_REASONS`."""

    def __init__(self, reason: str, detail: str = "") -> None:
        self.reason, self.detail = reason, detail


class Tally:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._files: dict[str, dict[str, str]] = {}  # by reason: each file's first example

    def add(self, reason: str, source: str, detail: str = "", count: int = 1) -> None:
        self._counts[reason] += count
        self._files.setdefault(reason, {}).setdefault(source, detail)

    def problems(self) -> list[Problem]:
        """Return one problem for each reason, with its count and an example from its first file."""
        found = []
        for reason, count in self._counts.items():
            (noun, why), files = _REASONS[reason], self._files[reason]
            source, detail = next(iter(files.items()))
            message = _counted(count, noun)
            if len(files) > 1:
                others = _counted(len(files) - 1, "more file")
                message += ", this first" if noun == "file" else f", here and in {others}"
            shown = detail if detail.isprintable() else repr(detail)[1:-1]
            message += f": {why}" + (f" ({shown})" if detail else "")
            found.append(Problem(message, source=source, kind=reason))
        return found


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count > 1)}"
