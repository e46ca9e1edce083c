"""Classes that release fce1022 pickled inside an agent. All that they held is made again from its trials."""


class Retired:
    """Stands in for any of them."""


def __getattr__(name: str) -> type:
    if name.startswith("__"):
        raise AttributeError(name)
    return Retired
