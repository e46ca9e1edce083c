"""Printing results in the form in which the docs hold them."""


def print_table(title, headers, rows):
    print(f"\n{title}\n")
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def with_margin(cell, name="simple_regret", digits=4):
    """A summary row's mean and the half-width of its 95 % interval."""
    return f"{cell[name]:.{digits}f} ± {cell[f'{name}_high'] - cell[name]:.{digits}f}"
