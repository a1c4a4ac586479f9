"""What the packages of commit 19d2fcf exported is still there, and takes the same arguments.

Each line of released_api.txt holds a name and its arguments. `/` marks one that must be given by
position, `*` one that must be given by keyword, and `=` one that has a default.
"""

import inspect
from functools import reduce
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

LINES = [*map(str.split, Path(__file__).with_name("released_api.txt").read_text().splitlines())]
# Only the engine can make what these take.
INTERNAL = {"daemon.metrics:Metrics.count_applied", "filters.combiners.standard:Seen"}


def _fault(name, arguments):
    package, path = name.split(":")
    try:
        found = reduce(getattr, path.split("."), import_module(f"densecast.{package}"))
    except (AttributeError, ImportError) as error:
        return str(error)
    if not arguments or name in INTERNAL:
        return None
    names = [each.strip("/*=") for each in arguments]
    if inspect.isclass(found) and issubclass(found, BaseModel):
        return {*names} - {field.alias or key for key, field in found.model_fields.items()}
    signature = inspect.signature(found)
    own = ["self"] * ("self" in signature.parameters)
    in_order = own + [name for name, each in zip(names, arguments, strict=True) if each[0] != "*"]
    if [*signature.parameters][: len(in_order)] != in_order:
        return f"takes {signature}"
    for given in (arguments, [each for each in arguments if not each.endswith("=")]):
        by_place = own + [each for each in given if each[0] == "/"]
        try:
            signature.bind(*by_place, **{each.strip("*="): 0 for each in given if each[0] != "/"})
        except TypeError as error:
            return str(error)
    return None


def test_every_released_export_takes_its_released_arguments():
    faults = {name: _fault(name, arguments) for name, *arguments in LINES}
    assert len(faults) > 400
    assert {name: fault for name, fault in faults.items() if fault} == {}
