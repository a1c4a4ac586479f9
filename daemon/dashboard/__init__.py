"""The dashboard at `/`, and the same charts as an offline report.

Python builds each page as JSON `cards` of `plots`, and the scripts in `static/` only draw them.
`routes` serves the pages inside the HTML `document`, and `report` packs them into one file.
`overview` lists the streams. `views` builds a stream's page from its `series`, with a module for
each view: `forecast` (with `curve` and `moves`), `paths`, `weights`, `scores`, `calibration`,
`leads` and `diagnostics`.
"""

from .document import shell
from .routes import router

__all__ = ["router", "shell"]
