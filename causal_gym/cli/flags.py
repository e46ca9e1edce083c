"""The values of flags, and the flags that several commands share."""

import argparse
import ast
import contextlib
import re
import sys
import tomllib
from collections.abc import Iterable
from typing import Any

from causal_gym._support.text import printable
from causal_gym.search.named_sets import ARM_SETS


def warn(message: str) -> None:
    """Point out a flag that is read otherwise than it may have been meant."""
    print(f"causal-gym: warning: {printable(message)}", file=sys.stderr)


def last_values(pairs: Iterable[tuple[str, Any]], source: str) -> dict[str, Any]:
    """Keywords as a dict. A repeated key keeps its last value, with a warning."""
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            warn(f"{key} is given more than once in {source}, so {value!r} replaces {values[key]!r}.")
        values[key] = value
    return values


def split_list(text: str) -> list[str]:
    """Split at the commas outside brackets."""
    return [item.strip() for item in re.findall(r"(?:\([^)]*\)|\[[^\]]*\]|[^,])+", text) if item.strip()]


def keyword(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is read as TOML or else as plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    try:
        return key, tomllib.loads(f"value = {value.lower() if value in ('True', 'False') else value}")[
            "value"
        ]
    except tomllib.TOMLDecodeError:
        return key, value


def varied_option(text: str) -> tuple[str, list[Any]]:
    """An option and its values, as in `m=2,4,8`."""
    key, _, values = text.partition("=")
    if not (key.strip() and split_list(values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=LIST, such as m=2,4,8")
    return key.strip(), [keyword(f"value={value}")[1] for value in split_list(values)]


def agent_list(text: str) -> list[tuple[str, dict[str, Any]]]:
    """Agents' names, each with its options."""
    parts = [item.partition("(") for item in split_list(text)]
    return [
        (name.strip(), last_values(map(keyword, split_list(rest.removesuffix(")"))), name.strip()))
        for name, _, rest in parts
    ]


def _priced(text: str) -> dict[str, Any]:
    """`name=number,...`, or the same as a table of TOML or JSON."""
    if text.lstrip().startswith("{"):
        with contextlib.suppress(ValueError, SyntaxError):
            return dict(ast.literal_eval(text))
        if isinstance(table := keyword(f"table={text}")[1], dict):
            return table
    pairs = []
    for item in split_list(text):
        try:
            name, number = re.findall(r"^(.+)[=:]([^=:]+)$", item)[0]
            pairs.append((name.strip(), float(number)))
        except (IndexError, ValueError):
            raise argparse.ArgumentTypeError(
                f"{item!r} is not NAME=NUMBER, with a point for decimals"
            ) from None
    return last_values(pairs, repr(text))


def _costs(text: str) -> dict[str, Any]:
    costs: dict[str, Any] = {}
    for name, price in _priced(text).items():
        node, *state = (part.strip() for part in re.split("[=:]", name, maxsplit=1))
        if node in costs and not (state and isinstance(costs[node], dict)):
            raise argparse.ArgumentTypeError(f"{node} has a price both as a whole and for a state")
        costs[node] = costs.get(node, {}) | {state[0]: price} if state else price
    return costs


def _separator_advice(text: str) -> str:
    joined = re.sub(r"\D", "", text) if re.fullmatch(r"\d\d?(\D\d{3})+", text) else "1000"
    return f"Write numbers without a thousands separator, such as {joined}."


def whole(text: str) -> int:
    """A whole number."""
    try:
        return int(text)
    except ValueError:
        advice = f". {_separator_advice(text)}" if re.search(r"\d[,. ]\d{3}\b", text) else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number{advice}") from None


def wholes(text: str) -> list[int]:
    """Whole numbers, parted by commas."""
    try:
        numbers = [int(item) for item in text.split(",")]
    except ValueError:
        advice = f". {_separator_advice(text)}" if re.search(r"\d[. ]\d{3}\b", text) else ""
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a list of whole numbers, such as 100,300{advice}"
        ) from None
    if re.search(r"\d,0\d\d\b|\b\d,\d{3}\b", text):
        message = f"{text!r} is read as the list {numbers}. {_separator_advice(text)}"
        if 0 in numbers:
            raise argparse.ArgumentTypeError(message)
        warn(message)
    return numbers


def add_rewards(group: Any) -> None:
    """The flags for payoffs and costs."""
    group.add_argument("--minimise", action="store_true", help="less of the target is better")
    group.add_argument(
        "--payoff",
        metavar="LIST",
        type=_priced,
        help="what the target's states pay, as in small=10,large=50; others pay 0",
    )
    group.add_argument(
        "--costs",
        metavar="LIST",
        type=_costs,
        help="the price of setting a node, or a state, as in Ad=2,Offer:gift=1.5",
    )


def add_arms(group: Any, default: str) -> None:
    """The flags that choose the arms."""
    group.add_argument(
        "--interventions", metavar="SET", help=f"{', '.join(ARM_SETS)} or a .json file (default: {default})"
    )
    group.add_argument(
        "--nodes", metavar="LIST", help="the nodes that the set may use: ancestors, roots or A,B,C"
    )
