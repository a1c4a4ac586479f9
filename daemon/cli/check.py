"""`densecast check`: validate settings and input files without storing anything."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument

from ...config import InputError, Settings
from ...store import Database
from . import options
from .terminal import remind_of_config, report_set_aside, warn


def check(
    paths: Annotated[
        list[Path] | None, Argument(metavar="[PATH]...", help="Input files, or a .toml config.")
    ] = None,
    config: options.Config = None,
    single_stream: options.SingleStream = None,
    timezone: options.Timezone = None,
    day_ahead: options.DayAhead = None,
) -> None:
    """Validate a config and input files, show how each file is read, and store nothing."""
    configs = [path for path in paths or () if path.suffix.lower() == ".toml"]
    inputs = [path for path in paths or () if path not in configs]
    configs += [config] if config else []
    if not configs and not inputs:
        raise InputError("name a config file, or input files, to check")
    settings = options.checked_settings(None, timezone=timezone, day_ahead=day_ahead)
    for path in configs:
        settings = options.checked_settings(path, timezone=timezone, day_ahead=day_ahead)
        _check_secrets(settings)
        print(f"{path} is valid.")
    if inputs:
        from ..backtesting.mismatches import mismatches
        from ..backtesting.running import admitted, look_ahead
        from ..readers.collector import localised
        from ..readers.explaining import explain
        from ..readers.paths import read_and_explain

        remind_of_config(configs[0] if configs else None)
        tables = settings.about(single_stream).tables
        data, readings = read_and_explain(inputs, tables, settings.zone_of)
        print(*explain(localised(data, settings).batch, readings), sep="\n")
        report_set_aside(data.set_aside)
        for caution in mismatches(data.batch, settings) + look_ahead(data.batch, settings):
            warn(f"warning: {caution}")
        with TemporaryDirectory() as scratch, Database(Path(scratch), durable=False) as store:
            admitted(data, settings, store)
            forecasts = data.batch.types.count("forecast")
            print(
                f"The input is valid: {forecasts} forecasts and {len(data.batch) - forecasts} "
                f"observations in {len(set(data.batch.streams))} streams."
            )


def _check_secrets(settings: Settings) -> None:
    """Validate webhook secrets, except those in variables that only the daemon may have set."""
    for name, webhook in settings.webhook.items():
        if "${" not in (secret := webhook.secret.get_secret_value()):
            from ..webhooks.webhook import signing_key

            try:
                signing_key(secret)
            except ValueError as error:
                raise InputError(f"webhook {name}: {error}") from None
