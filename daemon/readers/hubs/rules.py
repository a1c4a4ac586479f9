"""A hub's levels, bounds and designated models, for each of its targets."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from ....config.errors import InputError
from ....config.hubs import HubRules
from ....config.names import is_name
from ..formats.text import decode_text
from .hub import Hub
from .hub_config import OutputType

_FOLDER = "model-metadata"
_NUMERIC = "quantile", "sample", "median", "mean"  # the output types whose values are outcomes
_UNDESIGNATED = "secondary", "other"  # as the older hubs say it


def rules_by_target(hub: Hub, targets: Iterable[str]) -> dict[str, HubRules]:
    """Return each target's rules. Where `tasks.json` gives no levels, most models' are taken."""
    models = sorted(filter(is_name, _undesignated(hub, hub.root))) if hub.root else []
    if models:
        hub.tally.add("undesignated", _FOLDER, ", ".join(models), len(models))
    rules = {}
    for target in targets:
        types = hub.tasks.output_types(target)
        ids = types.get("quantile", OutputType()).output_type_id
        bounds = next((types[name].value for name in _NUMERIC if name in types), OutputType().value)
        try:
            levels = [*map(float, ids.required or ids.optional or hub.usual_levels(target))]
            rules[target] = HubRules(
                levels=[round(level, 10) for level in levels if 0 < level < 1],
                lower=bounds.minimum,
                upper=bounds.maximum,
                undesignated=models,
            )
        except (TypeError, ValueError, ValidationError):
            hub.tally.add("bad_config", "hub-config", f"the levels or bounds of {target}")
    return rules


def _undesignated(hub: Hub, root: Path) -> set[str]:
    """Return the models whose metadata say that ensembles should leave them out."""
    paths = [*root.glob(f"{_FOLDER}/*.y*ml"), *root.glob("data-*/*/metadata-*.txt")]
    if not paths:
        return set()
    import yaml  # slow to import, and many hubs need none

    found, submitting = set(), set(map(hub.model, hub.submissions))
    for path in sorted(paths):
        if (model := path.stem.removeprefix("metadata-")) not in submitting:
            continue
        said = None
        with suppress(OSError, InputError, yaml.YAMLError, ValueError, RecursionError):
            loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # which makes only text
            said = yaml.load(decode_text(path.read_bytes(), path.name), loader)
        if not isinstance(said, dict):
            hub.tally.add("bad_metadata", hub.name(path))
            continue
        new, old = said.get("designated_model"), said.get("team_model_designation")
        if (isinstance(new, str) and new.lower() in ("false", "no")) or old in _UNDESIGNATED:
            found.add(model)
    return found
