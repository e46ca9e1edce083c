"""Our agents, under a name that a user's own `agents` folder cannot hide.

The code lies in the top-level folder `agents`, and is always loaded under this name. `import agents` gives
the very same modules, wherever it finds ours.
"""

import importlib.util
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents import *  # noqa: F403
else:
    _spec = importlib.util.spec_from_file_location(
        __name__, Path(__file__).parents[1] / "agents" / "__init__.py"
    )
    sys.modules[__name__] = _package = importlib.util.module_from_spec(_spec)
    _spec.loader.exec_module(_package)
