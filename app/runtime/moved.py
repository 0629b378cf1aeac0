"""Modules that have moved stay importable under their released names."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_NUMERICS = {
    "kernels": "jit cache deadline lazy linalg",
    "delay": "grid correlation transform synthesis survey bands spread residual noise",
    "subspace": "algorithm4 cadzow esprit prony toeplitz",
    "sparse": "paths order refinement accuracy",
    "diffuse": "evidence faint hybrid jitter",
    "linear": "wiener",
}
NEW_NAMES = {
    "app.batch": "app.pipeline.batch",
    "app.decoding": "app.wire.decoding",
    "app.job": "app.pipeline.prepare",
    "app.models.base": "app.wire.model",
    "app.models.fields": "app.wire.fields",
    "app.observation": "app.layouts.observation",
    "app.reply": "app.pipeline.report",
    **{f"app.{name}": f"app.runtime.{name}" for name in ("compiling", "cores", "heap", "logs", "warmup")},
    **{
        f"app.numerics.{name}": f"app.numerics.{folder}.{name}"
        for folder, names in _NUMERICS.items()
        for name in names.split()
    },
}


class MovedModules(MetaPathFinder, Loader):
    """Both names give one module, so its classes and its state exist once."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in NEW_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(NEW_NAMES[module.__name__])
