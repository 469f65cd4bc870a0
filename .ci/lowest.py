"""Print, as constraints for pip, the lowest version of each library that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for line in project["dependencies"] + extras["dask"] + extras["datasets"] + extras["files"]:
    print("==".join(re.match(r"([\w-]+)[>=]=([\d.]+)", line).groups()))
