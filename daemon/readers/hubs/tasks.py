"""What `hub-config/tasks.json` says, as far as it is needed."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ....config.errors import InputError, explain
from ..cells import to_cell, to_text
from ..columns import column_key
from ..text import decode_text
from .streams import UNNAMED_TARGET

FILE = "hub-config/tasks.json"
_CATEGORICAL = ("nominal", "ordinal", "binary", "date", "compositional")


class Choices(BaseModel):
    required: list[Any] | None = None
    optional: list[Any] | None = None

    @property
    def allowed(self) -> list[str]:
        """As they are written in a file."""
        return [spell(value) for value in (self.required or []) + (self.optional or [])]


class ValueRule(BaseModel):
    type: str = "double"
    minimum: float | None = None
    maximum: float | None = None


class OutputType(BaseModel):
    output_type_id: Choices = Choices()
    is_required: bool = False
    value: ValueRule = ValueRule()


class TargetMetadata(BaseModel):
    target_id: str = UNNAMED_TARGET
    target_keys: dict[str, Any] | None = None
    target_type: str = "continuous"
    is_step_ahead: bool = True
    time_unit: str | None = None

    @property
    def name(self) -> str:
        """The first part of its streams' names."""
        if self.target_keys:
            return str(self.target_keys.get("target", UNNAMED_TARGET))
        return self.target_id

    @property
    def is_categorical(self) -> bool:
        return self.target_type in _CATEGORICAL


class ModelTask(BaseModel):
    task_ids: dict[str, Choices]
    output_type: dict[str, OutputType] = {}
    target_metadata: list[TargetMetadata] = []


class Round(BaseModel):
    round_id_from_variable: bool = True
    round_id: str = ""
    file_format: list[str] | None = None
    model_tasks: list[ModelTask]


class Tasks(BaseModel):
    rounds: list[Round] = []

    @property
    def model_tasks(self) -> list[ModelTask]:
        return [task for each in self.rounds for task in each.model_tasks]

    @cached_property
    def columns(self) -> set[str]:
        return {column_key(title) for task in self.model_tasks for title in task.task_ids}

    @cached_property
    def targets(self) -> dict[str, TargetMetadata]:
        return {each.name: each for task in self.model_tasks for each in task.target_metadata}

    @property
    def round_columns(self) -> list[str]:
        return [column_key(each.round_id) for each in self.rounds if each.round_id_from_variable]

    def values(self) -> dict[str, set[str]]:
        """Those that each task id may take."""
        found: dict[str, set[str]] = {}
        for task in self.model_tasks:
            for title, choices in task.task_ids.items():
                found.setdefault(column_key(title), set()).update(choices.allowed)
        return found


def load_tasks(root: Path) -> Tasks:
    """A hub need not have the file."""
    if not (root / FILE).is_file():
        return Tasks()
    try:
        return Tasks.model_validate_json(decode_text((root / FILE).read_bytes(), FILE))
    except ValidationError as error:
        raise InputError(each._replace(source=FILE) for each in explain(error)) from None


def spell(value: object) -> str:
    return to_text(to_cell(value))
