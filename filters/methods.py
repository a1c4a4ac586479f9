"""The protocol that combiners and built-in agents share: settings, a state, and a step."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from pydantic import ValidationError

from ..config.errors import InputError, Problem, explain
from ..config.methods import LearningSettings, MethodSettings
from .arrays import is_finite, unflatten

State = TypeVar("State")
Datum = TypeVar("Datum")
_Method = TypeVar("_Method", bound="Method[Any, Any]")

_IDLE = default_rng(0)  # for methods that draw nothing, since it takes long to make one


class Figure(NamedTuple):
    """A number that a method reports about what it has learned, in the stream's working units."""

    name: str
    value: float
    agent: str | None = None
    other: str | None = None  # a second agent
    variable: str | None = None  # given only by a method of several variables
    back: int = 0  # how many learned periods before the last it is about
    other_variable: str | None = None  # the second agent's, if it differs


class FigureColumns(Sequence[Figure]):
    """A sequence of figures held as columns, so that a step need not make each `Figure`."""

    __slots__ = ("columns",)

    def __init__(self, *columns: Sequence[Any]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, place: Any) -> Any:
        return [*self][place]

    def __iter__(self) -> Iterator[Figure]:
        return map(Figure, *self.columns)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and [*self] == [*other]


class Info(NamedTuple):
    """The diagnostics of one step or refit. A field that does not apply is None."""

    ess: float | None = None  # effective number of a step's particles, or of a refit's draws
    diversity: float | None = None  # effective share of the last refit's draws that survive
    acceptance: float | None = None  # of a refit's Metropolis proposals
    rhat: float | None = None  # near 1 if a refit's chains agree
    figures: Sequence[Figure] = ()
    remark: str | None = None  # such as why an agent has fallen back on something simpler


class Method(ABC, Generic[State, Datum]):
    """A learner made of pure functions. Its state is named tuples of arrays and numbers."""

    settings: MethodSettings = LearningSettings()
    """The class holds the defaults. The engine calls `update` only for `LearningSettings`."""
    revision = 1
    """Raise this when the code changes what is learned. Streams then rebuild from the log."""

    remarks_on_refits = False
    """Whether a refit's remark, or its lack of one, replaces the last step's."""

    is_random = True
    """If False, `update` and `predict` draw nothing, so all calls may share a generator."""

    def __init__(self, **options: Any) -> None:
        self.settings = type(self.settings).model_validate(options)

    @abstractmethod
    def start(self) -> State:
        """Return the state before anything has been learned."""

    @abstractmethod
    def update(self, state: State, datum: Datum, rng: Generator) -> tuple[State, Info]:
        """Learn from one more period.

        Args:
            state: What has been learned so far. It is not changed.
            datum: A `Case` for a combiner, or a `Reading` for an agent.
            rng: The only source of random numbers that the step may use.

        Returns:
            The new state, and the step's diagnostics.
        """

    def refit(self, state: State, rng: Generator) -> tuple[State, Info]:
        """Estimate the model again on its recent periods. Return the state and diagnostics."""
        return state, Info()

    def update_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Datum]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        """Take each of several states through a run of periods, with a generator for each period.

        Returns each last state, and an `Info` for each of its steps. A method may replace this
        loop with one kernel, as long as no result depends on the other states or on where a run is
        cut. A generator is made only when it is asked for. A state that is no longer finite must
        raise an error: the engine then takes the steps one by one, to find which has failed.
        """
        results = []
        for state, run, generators in zip(states, runs, rngs, strict=True):
            infos = []
            for n, datum in enumerate(run):
                state, info = self.update(state, datum, self._generator(generators, n))
                require_finite(state)
                infos.append(info)
            results.append((state, infos))
        return results

    def refilter_many(
        self,
        states: Sequence[State],
        runs: Sequence[Sequence[Datum]],
        rngs: Sequence[Sequence[Generator]],
    ) -> list[tuple[State, list[Info]]]:
        """Run `update_many` on periods seen before. Only each run's last `Info` is read."""
        return self.update_many(states, runs, rngs)

    def rewound(self, earlier: State, latest: State) -> State:
        """Return the state from which to replay a revision. It may keep parts of `latest`."""
        return earlier

    def needs_refit(self, state: State) -> bool:
        """Return whether a refit is due for a reason that `RefitSettings` does not cover."""
        return False

    def is_fitted(self, state: State) -> bool:
        """Return whether it can forecast. If not, a live stream waits for a refit that is due."""
        return True

    def _generator(self, rngs: Sequence[Generator], place: int) -> Generator:
        return rngs[place] if self.is_random else _IDLE

    def restore(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
        """Rebuild a state from its named arrays. Override this to convert an older format."""
        return unflatten(self.start(), arrays, prefix)


def require_finite(state: object) -> None:
    """Raise FloatingPointError if a state holds NaN or an infinity."""
    if not is_finite(state):
        raise FloatingPointError("the state is no longer finite")


def build(
    role: str, registry: Mapping[str, type[_Method]], name: str, options: Mapping[str, Any]
) -> _Method:
    """Make the method called `name`, or `options["method"]` if given, with the other options."""
    method = options.get("method", name)
    if not isinstance(method, str) or method not in registry:
        message = f"there is no {role} called {method!r}; choose from {', '.join(registry)}"
        field = f"{role}.{name}.method" if "method" in options else f"{role}s"
        raise InputError([Problem(message, field)])
    try:
        return registry[method](**{key: value for key, value in options.items() if key != "method"})
    except ValidationError as error:
        raise bad_options(role, name, error) from None


def bad_options(role: str, name: str, error: ValidationError) -> InputError:
    """Turn a validation error into an `InputError` that names the method and its setting."""
    return InputError(
        Problem(f"for {role} {name}, {problem.message}", f"{role}.{name}.{problem.field}")
        for problem in explain(error)
    )
