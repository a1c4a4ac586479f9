"""`densecast restore`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ...config import load_settings
from ...store import backups
from . import options


def restore(
    file: Annotated[Path, Argument(help="A file that `backup` wrote.")],
    data: options.Data = None,
    config: options.Config = None,
) -> None:
    """Make a store from a backup, in a folder that has none."""
    settings = load_settings(config, data=data)
    backups.restore(file, settings.data, settings.published_path)
    print(f"Restored {file} into {settings.data}.")
