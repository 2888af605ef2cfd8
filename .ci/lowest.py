"""Print a pin for the lowest version of each package that pyproject.toml declares for users."""

import re
import sys
import tomllib
from pathlib import Path

# Tools of development have no bounds, and an accelerator's plugin follows JAX's version.
UNPINNED = {"test", "dev", "cuda", "cuda13", "tpu"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
for extra, more in project["optional-dependencies"].items():
    if extra not in UNPINNED:
        requirements += more

for requirement in requirements:
    bound = re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement)
    if bound is None:
        sys.exit(f"{requirement!r} has no lower bound. Declare one that you have run.")
    print(f"{bound[1]}=={bound[2]}")
