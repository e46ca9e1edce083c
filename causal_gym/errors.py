"""The errors and warnings of the library, and the checks that word them."""

import difflib
import math
import operator
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

_MOST_NAMES_SHOWN = 12


class CausalGymError(ValueError):
    """Bad input. Every error that the library raises for it is of this class."""


class NetworkError(CausalGymError):
    """A network, or the file that holds it, is broken or cannot be modelled."""


class UnknownNetworkError(CausalGymError, FileNotFoundError):
    """A bare word is neither a file nor the name of a repository network."""


class NamingError(CausalGymError):
    """A node or a state does not exist, or the target or its state is needed and was not named."""


class ListedError(CausalGymError):
    """Several faults at once, under a heading, on a line each."""

    def __init__(self, heading: str, lines: Iterable[str] = ()) -> None:
        super().__init__("\n  ".join([heading, *lines]))


class InferenceTooLargeError(CausalGymError):
    """Exact inference would need more memory or work than the limits allow."""


class UnsupportedProblemError(CausalGymError):
    """A problem breaks an assumption of the agent that was given it."""


class CausalGymWarning(UserWarning):
    """An algorithm runs, but not in the regime that it was designed for."""


def listing(names: Iterable[object]) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name) if isinstance(name, str) else name) for name in names]  # NumPy's text too
    more = len(quoted) - _MOST_NAMES_SHOWN
    return ", ".join(quoted[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def amount(count: int) -> str:
    """A count for a message, however large."""
    return f"{count:,}" if count < 10**18 else f"about 10^{int(math.log10(count))}"


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence with the choices closest to a misspelt name, or else with all of them."""
    choices = list(choices)
    by_text = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), by_text, n=3)
    if (
        close
        and unicodedata.normalize("NFC", close[0]) == unicodedata.normalize("NFC", str(name))
        and close[0] != str(name)
    ):
        return f"It looks like {by_text[close[0]]!a}, but is spelt {name!a}."
    if close:
        return f"Did you mean {' or '.join(repr(by_text[text]) for text in close)}?"
    return f"The choices are {listing(choices)}."


def as_list(name: str, items: Any) -> list[Any]:
    """Return `items` as a list, or refuse them. A lone string is one item, not its letters."""
    if not isinstance(items, Iterable):
        raise CausalGymError(f"Expected a list of {name}, not {items!r}.")
    return [items] if isinstance(items, str) else list(items)


def whole_number(name: str, value: Any, least: int, limit: int | None = None) -> int:
    """Return `value` as an int, or refuse it."""
    try:
        number = operator.index(value)
    except TypeError:
        number = least - 1
    if number < least or isinstance(value, bool):
        raise CausalGymError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if limit is not None and number > limit:
        raise CausalGymError(f"{name} is {amount(number)}, and the limit is {limit:,}.")
    return number


def checked_confidence(epsilon: Any, delta: Any) -> tuple[float, float]:
    """Return a tolerance and a chance of error as floats, or refuse them."""
    if isinstance(epsilon, bool) or not (isinstance(epsilon, Real) and 0 <= float(epsilon) < math.inf):
        raise CausalGymError(f"epsilon must be a number of at least 0, such as 0.05, not {epsilon!r}.")
    if not (isinstance(delta, Real) and 0 < float(delta) < 1):
        raise CausalGymError(f"delta must lie between 0 and 1, such as 0.1, not {delta!r}.")
    return float(epsilon), float(delta)


def action_index(action: Any, n_arms: int, name: str = "The action") -> int:
    """Return `action` as an int, or refuse it. Negative actions do not count from the end."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < n_arms:
        raise CausalGymError(f"{name} must be an integer from 0 to {n_arms - 1}, not {action!r}.")
    return index


@contextmanager
def enough_memory(purpose: str) -> Iterator[None]:
    """Around an allocation that is within our limits, but may not be within the machine's."""
    try:
        yield
    except MemoryError:
        raise CausalGymError(f"There is not enough memory for {purpose}. Ask for fewer at a time.") from None
