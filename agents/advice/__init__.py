"""From a sheet to a decision and its words, or to a fitted network. The command uses only these modules."""

from . import api, files, fitting, page

__all__ = ["api", "files", "fitting", "page"]
