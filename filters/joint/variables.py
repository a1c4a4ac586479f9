"""Finding variables by name."""

from collections.abc import Collection, Iterable, Sequence


def distinct(variables: Iterable[str]) -> tuple[str, ...]:
    names = tuple(variables)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"the variables are {list(names)}; give at least one, and none twice")
    return names


def places(variables: Sequence[str], chosen: Collection[str]) -> list[int]:
    for name in chosen:
        if name not in variables:
            raise ValueError(f"there is no variable {name!r}; choose from {', '.join(variables)}")
    return [variables.index(name) for name in chosen]


def others(variables: Sequence[str], given: Collection[str]) -> list[str]:
    """The variables that conditioning leaves."""
    if len(places(variables, given)) == len(variables):
        raise ValueError("every variable is given; leave at least one to forecast")
    return [name for name in variables if name not in given]
