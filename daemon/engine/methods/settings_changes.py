"""Which combiners have to be rebuilt when the log gives a stream new settings.

The log spells out every default, and each method's revision. So a new release also brings new
settings. Those are an upgrade: the combiners that it has revised learn again from the log, and
nothing that was published changes.
"""

from typing import Any, NamedTuple

from ....config.methods import Usage
from ....config.settings import StreamSettings
from .plan import make_method
from .retired import is_own

_SHAPE_LEARNING = {
    *("agents", "horizons", "benchmarks", "leave_out", "max_age", "min_agents"),
    *("transform", "lower", "upper", "outcome", "seed", "by_lead"),
}


class SettingsChange(NamedTuple):
    """What new settings mean for a stream's combiners."""

    combiners: list[str]  # whose state would not be the same under the new settings
    is_upgrade: bool = False  # whether a new release, and not the user, has changed them all


def change_between(old: StreamSettings, new: StreamSettings) -> SettingsChange:
    """Return the combiners that have to learn again when `new` settings replace `old`."""
    if old.model_dump(include=_SHAPE_LEARNING) != new.model_dump(include=_SHAPE_LEARNING):
        return SettingsChange(sorted(new.combiners))
    if any(_cause(old, new, "agent", name) for name in new.agents):
        return SettingsChange(sorted(new.combiners))
    causes = {
        name: cause for name in new.combiners if (cause := _cause(old, new, "combiner", name))
    }
    return SettingsChange(sorted(causes), {*causes.values()} == {"release"})


def _cause(old: StreamSettings, new: StreamSettings, role: str, name: str) -> str | None:
    """Return who has changed a method: the "user", a "release", or None if it is unchanged."""
    before, after = getattr(old, role).get(name), getattr(new, role)[name]
    if before == after:
        return None
    if before is None or before.get("method") != after["method"] or is_own(new, role, name):
        return "user"
    defaults: dict[str, Any] = Usage(method=name).model_dump()
    defaults |= type(make_method(new, role, name).settings)().model_dump(mode="json")
    # An option that the old settings lack has been added since.
    changed = {key for key in after if before.get(key, defaults.get(key)) != after[key]}
    if "revision" in changed and all(after[key] == defaults[key] for key in changed - {"revision"}):
        return "release"
    return "user" if changed else None
