"""The command line of a script that measures in sections."""

from timing import machine  # isort: skip

import argparse
from pathlib import Path

FILES = {"networks": "a folder with bnRep's R files", "trials": "a folder of published experiments"}


def run_sections(usage, sections, needs=None, more=lambda parser: None, runs=None):
    """Run the sections that are named. `needs` says which of `FILES` a section cannot do without."""
    by_name, needs = {section.__name__: section for section in sections}, needs or {}
    parser = argparse.ArgumentParser(description=usage, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="+", choices=by_name)
    parser.add_argument("--runs", type=int, default=runs)
    for name in sorted(set(needs.values())):
        parser.add_argument(f"--{name}", type=Path, help=FILES[name])
    more(parser)
    options = parser.parse_args()
    for section, name in needs.items():
        path = getattr(options, name)
        if path is None and section.__name__ in options.sections:
            parser.error(f"The section {section.__name__} needs --{name}, which is {FILES[name]}.")
        if path is not None and not path.exists():
            parser.error(f"--{name} is {path}, which does not exist.")
    print(machine())
    for name in options.sections:
        by_name[name](options)
