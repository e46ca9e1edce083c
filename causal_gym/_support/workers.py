"""Whether this process is one of several that share the machine's cores, and have no user watching."""

import multiprocessing

_is_sweep_worker = False


def become_one() -> None:
    """Say so in a sweep's worker, which `multiprocessing` does not know of."""
    global _is_sweep_worker
    _is_sweep_worker = True


def is_one() -> bool:
    """Whether it is a worker of a sweep or of `multiprocessing`."""
    return _is_sweep_worker or multiprocessing.parent_process() is not None
