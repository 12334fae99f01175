"""Print the lowest version of each dependency that pyproject.toml allows, as pins for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
needs = [*project["dependencies"], *(need for name in extras for need in extras[name])]
print("\n".join(need.replace(">=", "==") for need in needs if ">=" in need))
