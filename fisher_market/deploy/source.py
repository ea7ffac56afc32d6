"""This package's own code, from which a deployment builds its image. So the package need be on no index."""

import shutil
import tomllib
from importlib import metadata
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]  # a checkout, or site-packages
PACKAGES = ("buyer_node", "coordinator", "fisher_market", "good_node", "market_core", "market_wire")
_DISTRIBUTION = "fisher-market"


def version_and_dependencies() -> tuple[str, list[str]]:
    """A checkout's come from its project file, since what was recorded when it was installed may be out of date."""
    if (file := ROOT / "pyproject.toml").exists():
        project = tomllib.loads(file.read_text("utf-8")).get("project", {})
        if project.get("name") == _DISTRIBUTION:
            return project["version"], project["dependencies"]
    required = [line for line in metadata.requires(_DISTRIBUTION) or () if "extra ==" not in line]
    return metadata.version(_DISTRIBUTION), required


def copy_packages(folder: Path) -> None:
    for package in PACKAGES:
        shutil.rmtree(folder / package, ignore_errors=True)
        for file in (ROOT / package).rglob("*"):
            if file.is_file() and "__pycache__" not in file.parts:
                copy = folder / file.relative_to(ROOT)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)  # without the modes, which may be read-only
