"""What the importable chanest offers to programs, as lines of text that two releases can be compared by.

A line that starts with `has` must stay. A line that starts with `needs` may go or be eased, but none may be added to
something that was released.
"""

import dataclasses
import importlib
import inspect
import json
import re

import typer

_WHOLE_MODULES = ("chanest", "app.estimators")
_NAMES = {
    "chanest.encoding": "Encoding encode",
    "chanest.results": "CramerRao MonteCarloBounds RayleighBounds ReplyWarning SimulatedFrame Truth",
    "app.main": "app create_app",
    "app.pipeline": "Pipeline Series",
    "app.settings": "Limits Settings",
    "app.estimators.registry": "BUILT_IN Registry load_registry",
    "app.models.request": "Defaults",
    "app.bounds.fading": "Fading",
    "app.bounds.monte_carlo": "FadingBounds monte_carlo_bounds",
    "app.bounds.multipath": "Multipath exact_bounds",
    "app.bounds.rayleigh": "rayleigh_toa_std_s",
    "app.bounds.single_path": "corollary_1_bounds single_path_bounds",
    "app.simulation.simulator": "simulate",
    "app.simulation.spatial": "azimuth_density correlation kappa_of large_kappa_correlation",
}
_LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minItems", "minLength")
_UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength")


def surface(http):
    """`http` is a client of the running application."""
    return sorted({*_python(), *_command(), *_settings(), *_service(http)})


def breaks(released, current):
    """The lines by which `current` would stop a program that was written against `released`.

    A default may gain fields that are null.
    """
    released, current = ([re.sub(r'(, )?"\w+": null', "", line) for line in each] for each in (released, current))
    found = [f"lost: {line}" for line in set(released) - set(current) if line.startswith("has ")]
    subjects = {_subject(line) for line in released}
    for line in set(current) - set(released):
        if line.startswith("needs ") and _subject(line) in subjects and not _is_eased(line, released):
            found.append(f"new: {line}")
    return sorted(found)


def _subject(line):
    return line.partition(" ")[2].partition(": ")[0]


def _is_eased(line, released):
    head, _, value = line.rpartition(" ")
    if not head.endswith(_LOWER_LIMITS + _UPPER_LIMITS):
        return False
    sign = 1 if head.endswith(_UPPER_LIMITS) else -1
    return any(sign * (float(value) - float(old.split()[-1])) >= 0 for old in released if old.startswith(f"{head} "))


def _python():
    names = {module: importlib.import_module(module).__all__ for module in _WHOLE_MODULES}
    for module, listed in (names | {module: text.split() for module, text in _NAMES.items()}).items():
        for name in listed:
            path, value = f"{module}.{name}", getattr(importlib.import_module(module), name)
            yield f"has {path}"
            if inspect.isclass(value):
                yield from _class(path, value)
            elif inspect.isroutine(value):
                yield from _signature(path, value)


def _class(path, kind):
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] in ("app", "chanest")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*fields, *(name for base in own for name in (*vars(base), *inspect.get_annotations(base)))}:
        if not name.startswith(("_", "model_")) or name in ("__enter__", "__exit__", "__getitem__", "__iter__"):
            yield f"has {path}: attribute {name}"
            if inspect.isroutine(member := getattr(kind, name, None)):
                yield from _signature(f"{path}.{name}", member)
    yield from (f"needs {path}: method {name}" for name in getattr(kind, "__abstractmethods__", ()))
    if any("__init__" in vars(base) for base in own) or issubclass(kind, tuple):
        yield from _signature(path, kind)


def _signature(path, function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"has {path}: {parameter.kind.description} arguments"
            continue
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"argument {position}"
        yield f"has {path}: {place} {name}"
        if parameter.default is parameter.empty:
            yield f"needs {path}: {name}"
        else:
            yield f"has {path}: default {name}={parameter.default!r}"


def _command():
    from app.cli.main import cli

    for name, command in typer.main.get_command(cli).commands.items():
        yield f"has chanest {name}: command"
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"has chanest {name}: {flag} takes {parameter.nargs} values"
                if parameter.default is not None:
                    yield f"has chanest {name}: default {flag}={parameter.default}"
                if parameter.required:
                    yield f"needs chanest {name}: {flag}"


def _settings():
    from app.settings import Settings

    for name, field in Settings.model_fields.items():
        yield f"has settings: default CHANEST_{name.upper()}={field.default}"


def _service(http):
    document = http.get("/openapi.json").json()
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            for part, body in ({"body": operation.get("requestBody", {})} | operation["responses"]).items():
                for media_type, content in body.get("content", {}).items():
                    yield from _schema(f"{route} {part} {media_type}", content["schema"])
    for name, schema in document["components"]["schemas"].items():
        yield from _schema(name, schema, is_request=schema.get("additionalProperties") is False and _is_sent(name))
    for entry in http.get("/estimators").json()["estimators"]:
        yield from _schema(f"estimator {entry['name']}", entry["options"])
    yield from (f"has layout {entry['name']}" for entry in http.get("/layouts").json()["layouts"])
    yield from (f"has signal {entry['name']}" for entry in http.get("/signals").json()["signals"])
    for name, kind in re.findall(r"^# TYPE (chanest_\w+(?<!_created)) (\w+)", http.get("/metrics").text, re.MULTILINE):
        yield f"has metric {name}: {kind}"


def _is_sent(model_name):
    """Whether users write it. A field that a reply always has is something offered, and no demand."""
    from app.models.reply import ReplyModel

    def names(model):
        return {model.__name__}.union(*map(names, model.__subclasses__()))

    return model_name not in names(ReplyModel)


def _schema(path, schema, is_request=True):
    for option in schema.get("anyOf", ()):
        yield from _schema(path, option, is_request)
    if (kind := schema.get("$ref", schema.get("type"))) is not None:
        yield f"has {path}: type {str(kind).rpartition('/')[2]}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"has {path}: value {json.dumps(value)}"
    if schema.get("default") is not None:
        yield f"has {path}: default {json.dumps(schema['default'])}"
    for limit in (*_LOWER_LIMITS, *_UPPER_LIMITS, "multipleOf"):
        if limit in schema:
            yield f"needs {path}: {limit} {schema[limit]}"
    if "title" in schema and schema["title"].startswith(("Parts", "Binary")):
        yield f"has {path}: form {schema['title']}"  # The saved requests hold what is inside these.
        return
    if "items" in schema:
        yield from _schema(f"{path}[]", schema["items"], is_request)
    yield from (f"{'needs' if is_request else 'has'} {path}: field {name}" for name in schema.get("required", ()))
    for name, inner in schema.get("properties", {}).items():
        yield f"has {path}.{name}: place"
        yield from _schema(f"{path}.{name}", inner, is_request)
