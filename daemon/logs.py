"""The form of the process's log."""

import logging


def configure(debug: bool) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("densecast").setLevel(logging.DEBUG if debug else logging.INFO)
