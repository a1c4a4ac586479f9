"""What `hub-config/tasks.json` says, as far as reading and exporting need it."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ....config.caching import cached_property
from ....config.errors import InputError, explain
from ..formats.text import decode_text
from ..tables.cells import to_cell, to_text
from ..tables.columns import column_key
from .streams import UNNAMED_TARGET

M = TypeVar("M", bound=BaseModel)

FILE = "hub-config/tasks.json"
_CATEGORICAL = ("nominal", "ordinal", "binary", "date", "compositional")


class Choices(BaseModel):
    required: list[Any] | None = None
    optional: list[Any] | None = None

    @property
    def given(self) -> list[Any]:
        return (self.required or []) + (self.optional or [])

    @cached_property
    def allowed(self) -> list[str]:
        """As they are written in a file."""
        return [spell(value) for value in self.given if value is not None]


class ValueRule(BaseModel):
    type: str = "double"
    minimum: float | None = None
    maximum: float | None = None


class OutputType(BaseModel):
    output_type_id: Choices = Choices()
    is_required: bool | None = None
    value: ValueRule = ValueRule()
    output_type_id_params: dict[str, Any] = {}  # of samples

    @property
    def is_wanted(self) -> bool:
        """Before schema 4, a type was required if any of its ids was."""
        if self.is_required is not None:
            return self.is_required
        return bool(self.output_type_id.required or self.output_type_id_params.get("is_required"))

    @property
    def has_text_ids(self) -> bool:
        is_text = any(isinstance(x, str) and x != "NA" for x in self.output_type_id.given)
        return is_text or self.output_type_id_params.get("type") == "character"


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
    output_type_id_datatype: str | None = None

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

    def of_round(self, day: date) -> Iterator[ModelTask]:
        for each in self.rounds:
            for task in each.model_tasks:
                listed = task.task_ids.get(each.round_id) if each.round_id_from_variable else None
                if day.isoformat() in (listed.allowed if listed else [each.round_id]):
                    yield task

    def values(self) -> dict[str, set[str]]:
        """Those that each task id may take."""
        found: dict[str, set[str]] = {}
        for task in self.model_tasks:
            for title, choices in task.task_ids.items():
                found.setdefault(column_key(title), set()).update(choices.allowed)
        return found


class _Admin(BaseModel):
    file_format: list[str] = []


def load_tasks(root: Path) -> Tasks:
    return _load(Tasks, root, FILE)


def load_file_formats(root: Path, tasks: Tasks) -> list[str]:
    """Those in which the hub takes submissions, if it says."""
    own = [name for each in tasks.rounds[-1:] for name in each.file_format or ()]
    return own or _load(_Admin, root, "hub-config/admin.json").file_format


def _load(model: type[M], root: Path, name: str) -> M:
    """A hub need not have the file."""
    if not (root / name).is_file():
        return model()
    try:
        return model.model_validate_json(decode_text((root / name).read_bytes(), name))
    except ValidationError as error:
        raise InputError(each._replace(source=name) for each in explain(error)) from None


def spell(value: object) -> str:
    return to_text(to_cell(value))
