"""Takes in the package `chanest`, which lies one folder up in a checkout, and beside this file in an sdist."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class PackageHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        root = Path(self.root)
        folder = root if (root / "chanest").is_dir() else root.parent
        build_data["force_include"][str(folder / "chanest")] = "chanest"
