"""All that users can name, as plain data.

Run as a script, with a release on the path, it prints that release's surface.json.
"""

import dataclasses
import inspect
import json
import typing

import typer
from typer.testing import CliRunner

import rarecredit
from rarecredit.cli.app import app

# What the engine and pydantic ask of a plug-in's base class. Its author never meets them.
INTERNAL = {"prepare", "unfit", "check", "needs", "takes_pools", "measures", "models", "revision"}
INTERNAL |= {"model_post_init", "model_config"}


def flags():
    """Each command's arguments and options, and whether they take a value."""
    root = typer.main.get_command(app)
    found = set()
    for name, command in {"rarecredit": root, **root.commands}.items():
        for position, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                found.add(f"{name} argument {position}")
                continue
            for flag in parameter.opts + parameter.secondary_opts:
                found.add(f"{name} {flag}" if parameter.is_flag else f"{name} {flag} VALUE")
                if parameter.multiple:
                    found.add(f"{name} {flag} repeated")
    return sorted(found)


def config_keys():
    """Each key of the schema by its dotted path, and each name that it may be given."""
    schema = json.loads(CliRunner().invoke(app, ["schema"]).stdout)

    def walk(node, path):
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        names = [*node.get("enum", []), *([node["const"]] if "const" in node else [])]
        yield from (f"{path} = {name}" for name in names)
        for inner in (*node.get("anyOf", []), node.get("items"), node.get("additionalProperties")):
            yield from walk(inner, path)
        for inner in node.get("patternProperties", {}).values():
            yield from walk(inner, f"{path}.*")
        keys = node.get("properties", {})
        naming = keys.get("kind", keys.get("name", {})).get("anyOf", [{}])[0]
        block = f"{path}[{naming['const']}]" if "const" in naming else path
        for key, inner in keys.items():
            yield f"{block}.{key}".lstrip(".")
            # These repeat definitions of the top level.
            if path != "experiments" and not (path == "method" and key == "sorting"):
                yield from walk(inner, f"{block}.{key}".lstrip("."))

    return sorted(set(walk(schema, "")))


def members(kind):
    """The public names that a class defines, or inherits from a class of the same module."""
    owners = [each for each in kind.__mro__ if each.__module__ == kind.__module__]
    return [key for each in owners for key in vars(each) if key[0] != "_" and key not in INTERNAL]


def callables():
    """The public functions and classes, the classes that they return, and their methods."""
    public = {name: getattr(rarecredit, name) for name in rarecredit.__all__}
    public = {name: value for name, value in public.items() if callable(value)}
    for name in ("fit", "split"):
        returned = typing.get_type_hints(public[name])["return"]
        # Of a union, the first is what comes back by default.
        public[f"{name}()"] = next(iter(typing.get_args(returned)), returned)
    for name, kind in list(public.items()):
        for key in members(kind) if inspect.isclass(kind) else ():
            if inspect.isroutine(member := getattr(kind, key)):
                public[f"{name}.{key}"] = member
    return {name: value for name, value in public.items() if not hasattr(value, "attrname")}


def attributes():
    def names(kind):
        if dataclasses.is_dataclass(kind):
            return {*dir(kind), *(field.name for field in dataclasses.fields(kind))}
        return members(kind) if inspect.isclass(kind) else ()

    return sorted(
        f"{name}.{key}"
        for name, kind in callables().items()
        for key in names(kind)
        if not key.startswith("_")
    )


def signatures():
    """Each parameter as Python writes it, without its type. Nobody calls a returned class."""

    def parameters(function):
        signature = inspect.signature(function)
        bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
        return {
            "positional": [str(p) for p in bare if p.kind == p.POSITIONAL_OR_KEYWORD],
            "named": [str(p) for p in bare if p.kind != p.POSITIONAL_OR_KEYWORD],
        }

    return {
        name: parameters(function)
        for name, function in callables().items()
        if not name.startswith("InputError") and not name.endswith("()")
    }


if __name__ == "__main__":
    parts = (flags, config_keys, attributes, signatures)
    print(json.dumps({part.__name__: part() for part in parts}, indent=1))
