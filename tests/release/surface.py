"""The public surface of whichever fisher-market is importable. Run as a script, it prints that as JSON."""

import dataclasses
import enum
import inspect
import json

import click

import fisher_market.cli
import fisher_market.testing

_OPTION_TRAITS = ("nargs", "multiple", "is_flag", "envvar", "required")


def surface():
    """Each public name, member and command, with what a caller relies on."""
    found = {}
    for module in (fisher_market, fisher_market.testing):
        for name in module.__all__:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    group = next(thing for thing in vars(fisher_market.cli).values() if isinstance(thing, click.Group))
    for name in group.list_commands(None):
        found |= _command(f"fisher-market {name}", group.get_command(None, name))
    return json.loads(json.dumps(found))


def breaks(released, today):
    """What a program written against the first surface could not do with the second."""
    for name, promised in released.items():
        if name not in today:
            yield f"{name} is gone"
            continue
        for trait, before in promised.items():
            now = today[name].get(trait)
            if trait == "parameters" and now is not None:
                yield from (f"{name}: {complaint}" for complaint in _parameter_breaks(before, now))
            elif not (set(before) <= set(now or ()) if trait in ("choices", "bases") else before == now):
                yield f"{name}: its {trait} was {before!r}, and is {now!r}"


def _parameter_breaks(before, now):
    by_name = {parameter["name"]: parameter for parameter in now}
    for old in before:
        new = by_name.pop(old["name"], None)
        if new is None:
            yield f"{old['name']} is gone"
        elif old["position"] not in (None, new["position"]):
            yield f"{old['name']} has moved"
        elif old["default"] not in (None, new["default"]):
            yield f"the default of {old['name']} has changed"
    yield from (f"{name} is new, and has no default" for name, new in by_name.items() if new["default"] is None)


def _described(path, thing):
    if not inspect.isclass(thing):
        return {path: {"parameters": _parameters(thing)} if callable(thing) else {}}
    if issubclass(thing, enum.Enum):
        return {f"{path}.{member.name}": {"value": member.value} for member in thing}
    if issubclass(thing, Exception):
        return {path: {"bases": [base.__name__ for base in thing.__mro__]}}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    found = {path: {"parameters": _parameters(thing)}}
    for name in (*dir(thing), *fields):
        if not name.startswith("_") or name in ("__enter__", "__exit__"):
            found |= _described(f"{path}.{name}", getattr(thing, name, None))
    return found


def _parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        {
            "name": parameter.name,
            "position": position if parameter.kind <= parameter.VAR_POSITIONAL else None,
            "default": _default(parameter),
        }
        for position, parameter in enumerate(parameters)
    ]


def _default(parameter):
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return "any number"
    return None if parameter.default is parameter.empty else repr(parameter.default)


def _command(path, command):
    arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
    required = [option.opts for option in command.params if option.required and option not in arguments]
    found = {path: {"required options": required, "required arguments": sum(given.required for given in arguments)}}
    for parameter in command.params:
        traits = {trait: getattr(parameter, trait, None) for trait in _OPTION_TRAITS}
        traits |= {"default": str(parameter.default), "choices": list(getattr(parameter.type, "choices", ()))}
        spellings = [f"argument {arguments.index(parameter) + 1}"] if parameter in arguments else parameter.opts
        found |= {f"{path} {spelling}": traits for spelling in (*spellings, *parameter.secondary_opts)}
    return found


if __name__ == "__main__":
    print(json.dumps(surface()))
