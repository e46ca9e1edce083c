"""What Gymnasium needs of the functions that build our environments."""

from collections.abc import Callable
from typing import Any, TypeVar

from gymnasium.vector import AutoresetMode

from causal_gym.env import CausalBanditEnv
from causal_gym.vector import CausalBanditVectorEnv

_Factory = TypeVar("_Factory", bound=Callable[..., CausalBanditEnv])


def entry_point(factory: _Factory) -> _Factory:
    """Tell `gymnasium.make` the render modes, so that it can offer `human` and the list modes too."""
    vars(factory)["metadata"] = CausalBanditEnv.metadata
    return factory


def vectorised(factory: Callable[..., CausalBanditEnv]) -> Callable[..., CausalBanditVectorEnv]:
    """The vector entry point that goes with an entry point."""

    def make(
        num_envs: int = 1, *, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, **options: Any
    ) -> CausalBanditVectorEnv:
        return CausalBanditVectorEnv(factory(**options), num_envs, autoreset_mode=autoreset_mode)

    return make
