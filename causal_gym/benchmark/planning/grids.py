"""Sweeping an option: one problem or agent for each of its values, named so that plots can join them."""

import inspect
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from causal_gym.benchmark.planning.problems import PRICE_OPTIONS, ProblemSpec, takes_option
from causal_gym.benchmark.planning.registry import AgentSpec, build_agent
from causal_gym.errors import CausalGymError, listing

_Spec = TypeVar("_Spec", ProblemSpec, AgentSpec)
_MOST_VARIANTS = 10_000


def expanded(
    problems: Sequence[ProblemSpec], agents: Sequence[AgentSpec], vary: Mapping[str, Sequence[Any]] | None
) -> tuple[list[ProblemSpec], list[AgentSpec]]:
    """Specs that vary nothing, or each option over one value.

    A key of `vary` goes to the problems that have such an option, or else to such agents. `agent.key` names
    one, and `costs.node`, `costs.node.state` or `payoff.state` one price. `pulls.rounds` is a field of
    an agent's settings.
    """
    problems, agents = list(problems), list(agents)
    for key, values in _checked(vary).items():
        owner, _, option = key.rpartition(".")
        is_price = key.partition(".")[0] in PRICE_OPTIONS
        having = [(is_price or not owner) and takes_option(spec, key.partition(".")[0]) for spec in problems]
        if any(having):
            problems = [
                _with(spec, key, values) if has else spec for spec, has in zip(problems, having, strict=True)
            ]
            continue
        having = [_agent_takes(spec, owner, option) for spec in agents]
        if owner and not any(having):  # It may be a field of an agent's settings.
            owner, _, group = owner.rpartition(".")
            having, option = [_agent_takes(spec, owner, group) for spec in agents], f"{group}.{option}"
        if not any(having):
            advice = " Give several horizons instead." * (option == "horizon")
            raise CausalGymError(
                f"No problem and no agent of this sweep has an option {key!r} to vary.{advice}"
            )
        agents = [
            _with(spec, option, values) if has else spec for spec, has in zip(agents, having, strict=True)
        ]
    return [own for spec in problems for own in _variants(spec)], [
        own for spec in agents for own in _variants(spec)
    ]


def _checked(vary: Any) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping | None):
        raise CausalGymError(
            f"vary must map options to lists of values, such as m = [2, 4], not be {vary!r}."
        )
    checked: dict[str, list[Any]] = {}
    for key, values in (vary or {}).items():
        if isinstance(values, Mapping):  # TOML reads agent.key so.
            checked |= {f"{key}.{option}": own for option, own in _checked(values).items()}
            continue
        if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
            raise CausalGymError(f"To vary {key!r}, give a list of values, not {values!r}.")
        checked[key] = [own.item() if getattr(own, "ndim", None) == 0 else own for own in listed]
    return checked


def _with(spec: _Spec, option: str, values: list[Any]) -> _Spec:
    return replace(spec, vary={**spec.vary, option: values})


def _agent_takes(spec: AgentSpec, owner: str, option: str) -> bool:
    agent = build_agent(replace(spec, vary=_checked(spec.vary)))
    if owner:
        return owner in (agent.name, agent.source, agent.name.partition("(")[0])
    return option != "seed" and option in list(inspect.signature(agent.factory).parameters)[1:]


def _variants(spec: _Spec) -> Iterator[_Spec]:
    vary = _checked(spec.vary)
    options = {key: value for key, value in spec.options.items() if key not in vary}
    for number, values in enumerate(itertools.product(*vary.values())):
        if number == _MOST_VARIANTS:
            raise CausalGymError(f"Varying {listing(vary)} makes more than {_MOST_VARIANTS:,} variants.")
        yield replace(
            spec, options=options, vary={key: [value] for key, value in zip(vary, values, strict=True)}
        )


def family_of(name: str, key: str) -> str:
    """A variant's name without one varied option, which is the same for all its values."""
    return re.sub(rf", {re.escape(key)}=.*?(?=, [\w.]+=|$)", "", name)
