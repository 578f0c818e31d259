"""What a program can rely on: names, the ways to call them, commands and scenario keys."""

import dataclasses
import enum
import inspect
import pkgutil

from pydantic import ValidationError
from typer.main import get_command

import surto
from surto.cli import app

_Kind = inspect.Parameter
_BY_POSITION = (_Kind.POSITIONAL_ONLY, _Kind.POSITIONAL_OR_KEYWORD)


def resolve(name):
    """`module:name`, or `module:name()` for the class that a function returns."""
    if not name.endswith("()"):
        return pkgutil.resolve_name(name)
    function = inspect.unwrap(pkgutil.resolve_name(name.removesuffix("()")))
    returned = function.__annotations__.get("return")
    return function.__globals__.get(returned) if isinstance(returned, str) else returned


def members(kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    ours = [base for base in kind.__mro__ if is_ours(base)]
    names = {*fields, *getattr(kind, "model_fields", ()), *(n for b in ours for n in vars(b))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def is_ours(thing):
    package = str(getattr(thing, "__module__", "")).partition(".")[0]
    return package in ("surto", "calibration", "metapop", "agents", "epimodels")


def arguments(function):
    """As Python writes them, without types. Only a default that is a plain value is given."""
    if not callable(function) or not is_ours(function) or hasattr(function, "model_fields"):
        return None
    if isinstance(function, type) and issubclass(function, BaseException | enum.Enum):
        return None
    words, starred = [], False
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if parameter.kind == _Kind.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= parameter.kind not in _BY_POSITION
        if parameter.kind in (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD):
            words.append("*more" if parameter.kind == _Kind.VAR_POSITIONAL else "**more")
        elif default is _Kind.empty:
            words.append(name)
        else:
            plain = isinstance(default, str | int | float | None) or default == ()
            words.append(f"{name}={default!r}" if plain else f"{name}=...")
    return words


def broken_calls(released, today):
    """Why a call that suited the `released` arguments may not suit `today`'s."""

    def by_position(words):
        named = [word.partition("=")[0] for word in words]
        return named[: next((i for i, name in enumerate(named) if name[0] == "*"), len(named))]

    def defaults(words):
        return {word.partition("=")[0]: word.partition("=")[2] for word in words if word != "*"}

    old, new = defaults(released), defaults(today)
    faults = [f"{name} is gone" for name in old if name not in new]
    faults += [f"{n} has another default" for n in old if old[n] and new.get(n, old[n]) != old[n]]
    faults += [f"{n} is now needed" for n in new if n not in old and not new[n] and n[0] != "*"]
    if by_position(today)[: len(by_position(released))] != by_position(released):
        faults.append("the order has changed")
    return faults


def commands():
    """Each command's arguments, in order, and then its flags."""
    return {
        name: [
            f"{word}=..." if not parameter.required else word
            for parameter in command.params
            for word in parameter.opts
        ]
        for name, command in get_command(app).commands.items()
    }


def knows_key(path):
    """Whether a scenario may hold `path`, as in `interventions.0.kind=pulse.every`."""
    table = None
    for step in reversed(path.split(".")):
        if step.startswith("kind="):
            table = {"kind": step.removeprefix("kind="), **table}
        else:
            table = [table] if step == "0" else {step: table}
    try:
        surto.Scenario.model_validate(table)
    except ValidationError as error:
        words = [step.removeprefix("kind=") for step in path.split(".")]
        refusals = [f"unknown {what} '{word}'" for word in words for what in ("key", "kind")]
        return not any(refusal in str(error).lower() for refusal in map(str.lower, refusals))
    return True
