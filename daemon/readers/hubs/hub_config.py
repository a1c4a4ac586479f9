"""Models of a hub's `tasks.json` and `target-data.json`, as far as reading and exporting need."""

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
from .stream_names import PERIOD_COLUMNS, TIME_COLUMNS, UNNAMED_TARGET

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
        """The allowed values, spelled as in a submission."""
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
        """Whether the hub requires this type.

        Before schema 4, it did if it required any of its ids.
        """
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
        """The target's name, with which its streams' names start."""
        return spell(self.target_keys[self.column]) if self.target_keys else self.target_id

    @property
    def column(self) -> str:
        """The task id that holds the target's name. Any other target keys are ordinary task ids."""
        keys = self.target_keys or {}
        return "target" if "target" in keys else next(iter(keys), "target")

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


class TargetData(BaseModel):
    observable_unit: list[str] = []  # the columns that tell one outcome from another
    date_col: str | None = None


class Tasks(BaseModel):
    rounds: list[Round] = []
    output_type_id_datatype: str | None = None
    target_data: TargetData = TargetData()

    @cached_property
    def aliases(self) -> dict[str, str]:
        """Our names for the hub's own columns of targets and of their dates."""
        titles = {title for task in self.model_tasks for title in task.task_ids}
        keys = {column_key(each.column) for each in self.targets.values()}
        found = {} if "target" in titles or len(keys) != 1 else {keys.pop(): "target"}
        dates = column_key(self.target_data.date_col or "date")
        if dates not in (*TIME_COLUMNS, "date", *self.round_columns):
            found[dates] = PERIOD_COLUMNS[0]
        return found

    def key(self, title: str) -> str:
        return self.aliases.get(column_key(title), column_key(title))

    def output_types(self, target: str) -> dict[str, OutputType]:
        """Return the output types of a target's tasks. A later round's replace an earlier one's."""
        found: dict[str, OutputType] = {}
        for task in self.model_tasks:
            names = [each.name for each in task.target_metadata]
            names += task.task_ids["target"].allowed if "target" in task.task_ids else []
            if target in (names or [UNNAMED_TARGET]):
                found |= task.output_type
        return found

    @property
    def model_tasks(self) -> list[ModelTask]:
        return [task for each in self.rounds for task in each.model_tasks]

    @cached_property
    def columns(self) -> set[str]:
        return {self.key(title) for task in self.model_tasks for title in task.task_ids}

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
        """Return the values that each task id may take."""
        found: dict[str, set[str]] = {}
        for task in self.model_tasks:
            for title, choices in task.task_ids.items():
                found.setdefault(self.key(title), set()).update(choices.allowed)
        return found


class _Admin(BaseModel):
    file_format: list[str] = []


def load_tasks(root: Path) -> Tasks:
    described = _load(TargetData, root, "hub-config/target-data.json")
    return _load(Tasks, root, FILE).model_copy(update={"target_data": described})


def load_file_formats(root: Path, tasks: Tasks) -> list[str]:
    """Return the file formats that the hub takes for submissions, if it says."""
    own = [name for each in tasks.rounds[-1:] for name in each.file_format or ()]
    return own or _load(_Admin, root, "hub-config/admin.json").file_format


def _load(model: type[M], root: Path, name: str) -> M:
    """Load one config file, or return the model's defaults if the hub has no such file."""
    if not (root / name).is_file():
        return model()
    try:
        return model.model_validate_json(decode_text((root / name).read_bytes(), name))
    except ValidationError as error:
        raise InputError(each._replace(source=name) for each in explain(error)) from None


def spell(value: object) -> str:
    return to_text(to_cell(value))
