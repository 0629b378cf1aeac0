"""Modules that have moved stay importable under their released names."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def _each(old_package: str, new_package: str, modules: str) -> dict[str, str]:
    return {f"{old_package}.{name}": f"{new_package}.{name}" for name in modules.split()}


NEW_NAMES = {
    "app.api.errand": "app.api.request_context",
    "app.batch": "app.pipeline.batch",
    "app.decoding": "app.wire.decoding",
    "app.job": "app.pipeline.frames.prepare",
    "app.models.base": "app.wire.model",
    "app.models.fields": "app.wire.fields",
    "app.observation": "app.estimators.observation",
    "app.reply": "app.pipeline.frames.report",
    **_each("app", "app.runtime", "compiling cores heap logs warmup"),
    "app.files.recordings.carrier": "app.phy.ofdm",
    "app.files.recordings.samples": "app.phy.recording",
    **_each("app.files.recordings", "app.phy.synchronisation", "following matching search"),
    "app.layouts.antenna_array": "app.phy.antenna_array",
    "app.layouts.observation": "app.estimators.observation",
    **_each("app.layouts", "app.phy.layouts", "base calibration dft frequencies geometry reduction registry wht"),
    **_each("app.layouts.standards", "app.phy.layouts.standards", "base dvb_t is_95 lte nr parameters uwb wifi"),
    **_each("app.numerics", "app.numerics.kernels", "jit cache deadline lazy linalg"),
    **_each("app.numerics", "app.numerics.delay", "grid correlation transform synthesis bands spread residual noise"),
    **_each("app.numerics", "app.numerics.subspace", "algorithm4 cadzow esprit prony toeplitz"),
    **_each("app.numerics", "app.numerics.sparse", "paths order refinement accuracy"),
    **_each("app.numerics", "app.numerics.diffuse", "evidence faint hybrid jitter"),
    "app.numerics.delay.survey": "app.numerics.delay.scaling",
    "app.numerics.delay.symptoms": "app.numerics.delay.detectors",
    "app.numerics.impairments.clipping": "app.impairments.clipping",
    "app.numerics.impairments.diagnosis": "app.impairments.scoring.hypothesis",
    "app.numerics.impairments.explanation": "app.impairments.scoring.robust_fit",
    "app.numerics.impairments.mixing": "app.impairments.scoring.correlated_noise",
    "app.numerics.impairments.noise_map": "app.impairments.scoring.uneven_noise",
    "app.numerics.impairments.placement": "app.numerics.sparse.window",
    "app.numerics.impairments.skew": "app.impairments.antenna_skew",
    "app.numerics.impairments.steps": "app.numerics.sparse.steps",
    "app.numerics.impairments.smoother": "app.numerics.sparse.smoother",
    "app.numerics.sparse.fringes": "app.numerics.sparse.lobes",
    "app.numerics.survey": "app.numerics.delay.scaling",
    "app.numerics.wiener": "app.numerics.linear.wiener",
    **_each("app.pipeline", "app.pipeline.frames", "prepare report"),
    "app.pipeline.completion": "app.estimators.completion",
    "app.pipeline.estimating": "app.receiver.estimating",
    "app.pipeline.fault_notices": "app.impairments.noise_notices",
    "app.pipeline.frame": "app.pipeline.frames.run",
    "app.pipeline.mending": "app.receiver.receive",
    "app.pipeline.restoring": "app.signal_model.channel",
    "app.pipeline.symptoms": "app.impairments.protocol",
    "app.pipeline.uneven": "app.phy.layouts.regridding",
    **_each("app.pipeline.slots", "app.receiver", "data notices"),
    "app.pipeline.slots.fitting": "app.receiver.joint.passes",
    "app.pipeline.slots.mending": "app.receiver.receive",
    "app.pipeline.slots.placing": "app.receiver.ports.placement",
    "app.pipeline.slots.ports": "app.receiver.joint.channels",
    "app.slots.constellations": "app.phy.constellations",
    "app.slots.covers": "app.signal_model.pilots",
    "app.slots.equaliser": "app.receiver.data.equaliser",
    "app.slots.reception": "app.signal_model.noise",
    **_each("app.slots", "app.receiver.ports", "families separation"),
    "app.slots.groups": "app.phy.cdm_groups",
    "app.slots.joint": "app.receiver.joint.solver",
    "app.slots.motion": "app.receiver.time.doppler",
    "app.slots.snapshots": "app.receiver.time.snapshots",
    "app.slots.survey": "app.receiver.ports.detection",
    **_each("app.slots.signals", "app.phy.signals", "base custom dmrs fields gold low_papr lte nr pdsch pusch"),
    **_each("app.slots.signals", "app.phy.signals", "registry shapes srs timing"),
}
_EMPTIED_PACKAGES = {
    "app.layouts",
    "app.layouts.standards",
    "app.numerics.impairments",
    "app.slots",
    "app.slots.signals",
}


class MovedModules(MetaPathFinder, Loader):
    """Both names give one module, so its classes and its state exist once."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        if name in _EMPTIED_PACKAGES:
            return ModuleSpec(name, self, is_package=True)
        return ModuleSpec(name, self) if name in NEW_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in NEW_NAMES:
            sys.modules[module.__name__] = importlib.import_module(NEW_NAMES[module.__name__])
