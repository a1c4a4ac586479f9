"""Inferring a hub's conventions, so that any part of it is read as it would be in the whole."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from ....config.caching import cached_property
from ....config.errors import InputError
from ...coded import together
from . import folders
from .hub_config import FILE, Tasks, load_tasks
from .queries import Loader
from .set_aside import Tally, UnusableError
from .stream_names import Ids, Spellings
from .submissions import Dating, Submission, read_submissions
from .target_files import TargetFile
from .timing import (
    UNITS,
    Convention,
    Timing,
    convention_of,
    period_of,
    unit_by_spacing,
    unit_in_name,
)


class Hub:
    """A hub's conventions, from `tasks.json`, its target files, and a few of each model's files.

    Submissions that lie outside any hub form one of their own, with no root.
    """

    def __init__(self, root: Path | None, paths: Sequence[Path], loader: Loader) -> None:
        self.root = root
        self.loader = loader
        self.tally = Tally()
        self.submissions = folders.submission_files(root) if root else list(paths)
        self.tasks = Tasks()
        try:
            self.tasks = load_tasks(root) if root else self.tasks
        except InputError as error:
            self.tally.add(
                "bad_config", error.problems[0].source or FILE, error.problems[0].message
            )
        loader.aliases = self.tasks.aliases
        self._levels: dict[str, Counter[tuple[float, ...]]] = defaultdict(Counter)  # by target
        self.ids: set[Ids] = set()  # of the numeric forecasts seen
        self.datings: dict[str, list[Dating]] = defaultdict(list)  # by target: each file's own
        self._conventions: dict[str, Convention | None] = {}
        listed = self.tasks.values()
        self.spellings = Spellings((key, cell) for key in listed for cell in listed[key])
        for file in () if listed else self.target_files.values():
            self.spellings.learn(("location", place) for place in sorted(file.places))
        self.surveyed: dict[Path, Submission | UnusableError] = {}  # so as not to read them again
        self._survey(set(paths))

    def name(self, path: Path) -> str:
        return "/".join(folders.parts_within(self.root, path)) if self.root else path.name

    def model(self, path: Path) -> str | None:
        if not self.root:
            return folders.loose_names(path)[1]
        parts = folders.parts_within(self.root, path)
        return parts[1].removeprefix("model_id=") if len(parts) == 3 else None

    @cached_property
    def target_files(self) -> dict[Path, TargetFile]:
        paths = folders.target_files(self.root) if self.root else []
        return {path: TargetFile(self.loader, path, self.name(path)) for path in paths}

    @cached_property
    def scenarios(self) -> set[Ids]:
        """The task ids that outcomes lack, such as scenarios.

        Use it only after reading submissions.
        """
        unit = set(map(self.tasks.key, self.tasks.target_data.observable_unit))

        def is_shared(key: str) -> bool:
            return key not in {*unit, "target"} if unit else "scenario" in key

        return {tuple(pair for pair in ids if is_shared(pair[0])) for ids in self.ids}

    def usual_levels(self, target: str) -> tuple[float, ...]:
        """Return the quantile levels that most of the files that were surveyed have."""
        counts = self._levels[target]
        return max(counts, key=lambda levels: (counts[levels], len(levels), levels), default=())

    def unit(self, target: str, own: Iterable[Dating]) -> str | None:
        """Return the unit of a target's horizons, if files give only horizons or only dates."""
        periods = [each.period for each in self.datings.get(target) or own if each.period]
        return self._stated_unit(target) or self._observed_unit(target) or unit_by_spacing(periods)

    def convention(self, target: str, own: Iterable[Dating]) -> Convention | None:
        """Return how the hub counts a target's horizons.

        For an unseen target, fit one file's `own`.
        """
        if target not in self._conventions:
            self._conventions[target] = self._fit(target, self.datings.get(target, ()))
        return self._conventions[target] or self._fit(target, own)

    def backcast_lags(self) -> set[tuple[str, timedelta]]:
        """Return each target with each time by which a backcast's date has preceded its round."""
        lags = set()
        for target, datings in self.datings.items():
            for start, horizon, period, _ in set(datings):
                if start and horizon is not None and horizon < 0 and not period:
                    unit = self.unit(target, ())
                    period = period_of(start, horizon, unit) if unit else None
                if start and period and (period < start if horizon is None else horizon < 0):
                    lags.add((target, start - period))
        return lags

    def _fit(self, target: str, datings: Iterable[Dating]) -> Convention | None:
        timings = [Timing(r, h, p) for r, h, p, _ in datings if r and p and h is not None]
        stated = self._stated_unit(target)
        return convention_of(timings, (stated, *UNITS) if stated else UNITS) if timings else None

    def _stated_unit(self, target: str) -> str | None:
        metadata = self.tasks.targets.get(target)
        if metadata and metadata.time_unit in UNITS:
            return metadata.time_unit
        return unit_in_name(target)

    def _observed_unit(self, target: str) -> str | None:
        days: set[date] = set()
        for file in self.target_files.values():
            days |= file.days(target)
        return unit_by_spacing(days)

    def _survey(self, wanted: set[Path]) -> None:
        """Read each model's first and last file, to learn the hub's spellings, dates and levels."""
        by_model: dict[str, list[Path]] = defaultdict(list)
        for path in self.submissions:
            if model := self.model(path):
                by_model[model].append(path)
        ends = dict.fromkeys(path for own in by_model.values() for path in (own[0], own[-1]))
        rows: Counter[tuple[str, str]] = Counter()
        for path, file in read_submissions(self.loader, list(ends), self.tasks):
            if path in wanted:
                self.surveyed[path] = file
            if not isinstance(file, UnusableError):
                self._note(file)
                sizes = np.bincount(file.ids.codes, file.groups.values.runs.sizes[file.places])
                for code in np.flatnonzero(sizes).tolist():
                    for cell in file.ids.values[code]:
                        rows[cell] += int(sizes[code])
        self.spellings.learn(sorted(rows, key=lambda cell: (-rows[cell], cell)))
        if not self.tasks.rounds:
            self.spellings.learn_defaults(self.ids)

    def _note(self, file: Submission) -> None:
        dated = file.datings.spread(lambda x: bool(x.period) or x.horizon is not None, bool)
        file = file.take(dated & file.groups.is_numeric[file.places])
        self.ids.update(file.ids.present())
        targets = file.ids.map(lambda ids: dict(ids)["target"])
        for target, dating in together([targets, file.datings], len(targets)).present():
            self.datings[target].append(dating)
        groups = file.groups
        are_quantiles = groups.types.spread("quantile".__eq__, bool)[file.places]
        for code, target in enumerate(targets.values):
            if len(own := file.places[are_quantiles & (targets.codes == code)]):
                levels = groups.numbers.items[groups.numbers.runs.rows(own[0])]
                self._levels[target][tuple(np.unique(levels[np.isfinite(levels)]).tolist())] += 1
