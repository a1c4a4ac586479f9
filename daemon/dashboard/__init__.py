"""The dashboard at `/`, and the same charts as one file.

Python decides what each page holds, as cards (`cards.py`). The scripts in `static/` only draw them.
"""

from .document import shell
from .routes import router

__all__ = ["router", "shell"]
