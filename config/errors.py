"""Errors that are the user's to fix, and their wording."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from . import limits

_DEMANDS = {
    "greater_than": "it must be above {gt}",
    "greater_than_equal": "it must be at least {ge}",
    "less_than": "it must be below {lt}",
    "less_than_equal": "it must be at most {le}",
    "finite_number": "it must be a finite number",
    "float_type": "it must be a number",
    "float_parsing": "it must be a number",
    "int_type": "it must be a whole number",
    "int_parsing": "it must be a whole number",
    "int_from_float": "it must be a whole number",
    "bool_type": "it must be true or false",
    "bool_parsing": "it must be true or false",
    "time_delta_type": "it must be a duration, such as 90s, 10m, 2h, 7d or 4w",
    "time_delta_parsing": "it must be a duration, such as 90s, 10m, 2h, 7d or 4w",
    "list_type": "it must be a list",
    "dict_type": "it must be a table",
    "string_type": "it must be text",
    "literal_error": "it must be {expected}",
    "model_attributes_type": "it must be an object",
    "model_type": "it must be an object",
}


class Problem(NamedTuple):
    """One thing wrong with some input."""

    message: str
    field: str | None = None
    position: int | None = None  # of the event in its request, from 0
    source: str | None = None  # such as "forecasts.csv line 12"
    kind: str = "invalid"

    def __str__(self) -> str:
        place = self.source or (None if self.position is None else f"event {self.position}")
        return f"{place}: {self.message}" if place else self.message


class InputError(ValueError):
    """Bad input, settings or usage: exit status 2 from a command, and 422 over HTTP."""

    def __init__(self, problems: str | Iterable[Problem]) -> None:
        self.problems = [Problem(problems)] if isinstance(problems, str) else list(problems)
        super().__init__(summarise(self.problems))

    def at(self, sources: Sequence[str]) -> "InputError":
        """Return this error with each event's position replaced by its source, such as a line."""
        return InputError(
            each if each.position is None else each._replace(source=sources[each.position])
            for each in self.problems
        )


def summarise(problems: list[Problem]) -> str:
    """Return the first few problems as text, one to a line."""
    lines = [str(problem) for problem in problems[: limits.PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"and {len(problems) - len(lines)} more")
    return "\n".join(lines)


def some(names: Collection[str], shown: int = 4) -> str:
    """Return the first few names, quoted and in order, for a message."""
    return ", ".join(map(repr, sorted(names)[:shown])) + ", ..." * (len(names) > shown)


def explain(error: ValidationError, tags: Iterable[str] = ()) -> Iterator[Problem]:
    """Reword pydantic's errors. `tags` are the union tags to leave out of a field's path."""
    hidden = set(tags)
    for detail in error.errors(include_url=False):
        path = [str(part) for part in detail["loc"] if part not in hidden]
        if detail["type"] == "extra_forbidden" and detail["loc"][-1] in hidden:
            path.append(str(detail["loc"][-1]))  # a field that is named like a tag
        if detail["type"].startswith("union_tag"):
            path.append(detail["ctx"]["discriminator"].strip("'"))
        field = ".".join(path)
        yield Problem(_reword(detail, field), field or None, kind=detail["type"])


def _reword(detail: ErrorDetails, field: str) -> str:
    kind = detail["type"]
    context = detail.get("ctx", {})
    if kind in ("missing", "union_tag_not_found"):
        return f"{field} is missing"
    if kind == "extra_forbidden":
        return f"{field} is not a known field"
    if kind == "union_tag_invalid":
        return f"{field} is {context['tag']!r:.60}; it must be one of {context['expected_tags']}"
    if kind in _DEMANDS:
        shown = {key: f"{x:g}" if isinstance(x, float) else x for key, x in context.items()}
        return f"{field or 'this'} is {detail['input']!r:.60}; {_DEMANDS[kind].format(**shown)}"
    message = detail["msg"].removeprefix("Value error, ")
    return f"{field}: {message}" if field else message
