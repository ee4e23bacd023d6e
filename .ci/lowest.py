"""Prints the lowest version of each package that pyproject.toml allows, as pins for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["app"], *extras["compiler"]):
    print(re.sub(r">=([\d.]+)(,<[\d.]+)?", r"==\1", requirement))
