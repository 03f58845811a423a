"""Prints the lowest version of each dependency that pyproject.toml allows, as constraints for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["train"], *extras["cluster"], *extras["multiagent"]]:
    ((name, floor),) = re.findall(r"^([\w-]+).*?>=([\d.]+)", requirement)
    if name != "torch":  # its older releases come only as GPU builds of several GB
        print(f"{name}=={floor}")
