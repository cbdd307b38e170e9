"""What is released stays: names, arguments, flags and their default values."""

import ast
import inspect
import re
from functools import cached_property
from pathlib import Path

import attrs
import pytest

import dfchoice as dc
from dfchoice.cli.main import main
from dfchoice.core.registry import ESTIMATORS

ROOT = Path(__file__).parents[1]
# Callers get these, and never build them.
MADE_BY_THE_LIBRARY = {
    "Account",
    "DemandFit",
    "DemandModel",
    "Estimate",
    "FeatureFit",
    "FeatureModel",
    "Formulation",
    "FormulationContext",
    "LocalSearchResult",
    "Plan",
    "SalesLog",
    "WhatIf",
}


def public_objects():
    for module, prefix in ((dc, ""), (dc.plots, "plots."), (dc.testing, "testing.")):
        for name in module.__all__:
            item = getattr(module, name)
            yield prefix + name, item
            for member in dir(item) if inspect.isclass(item) else ():
                value = inspect.getattr_static(item, member, None)
                inherited = any(
                    hasattr(base, member) for base in (*item.__bases__, dc.Status.OPTIMAL.value)
                )
                is_code = inspect.isfunction(value) or isinstance(
                    value, property | cached_property | classmethod
                )
                if is_code and not member.startswith("_") and not inherited:
                    yield f"{name}.{member}", getattr(item, member)


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in parameters
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=")


def surface():
    for name, item in public_objects():
        if inspect.isclass(item):
            fields = (
                [f.name for f in attrs.fields(item) if f.name[0] != "_"] if attrs.has(item) else []
            )
            built = attrs.has(item) and name not in MADE_BY_THE_LIBRARY
            yield f"{name}{arguments(item) if built else ''} {' '.join(fields)}".strip()
        else:
            yield name + (arguments(item) if callable(item) else "")
    yield "statuses " + " ".join(dc.Status)
    for entry in ESTIMATORS.entries():
        if entry.origin == "dfchoice":
            yield f"method {entry.name}{arguments(ESTIMATORS.get(entry.name))}"
    for name in main.list_commands(None):
        flags = (
            flag for p in main.get_command(None, name).params for flag in p.opts + p.secondary_opts
        )
        yield f"dfchoice {name} {' '.join(flags)}"


def parts(line):
    """A line's name, its arguments that can be given by position, and all its other words."""
    name, arguments, rest = re.fullmatch(
        r"((?:dfchoice |method )?[\w.-]+)(?:\((.*)\))?(.*)", line
    ).groups("")
    by_position, _, by_keyword = arguments.partition("*")
    return (
        name,
        by_position.replace(",", " ").split(),
        {*re.split("[, ]+", by_keyword + rest)} - {""},
    )


def keeps(new, old):
    """Whether a program written for the old line works with the new one."""
    (name, ordered, words), (old_name, old_ordered, old_words) = parts(new), parts(old)
    added = ordered[len(old_ordered) :]
    return (
        (name, ordered[: len(old_ordered)]) == (old_name, old_ordered)
        and all(argument.endswith("=") for argument in added)
        and words >= old_words
    )


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("f(a, b=, c=, *, d=, e=) x y", True),
        ("f(a, c=, b=, *, d=) x", False),
        ("f(a, b=, c, *, d=) x", False),
        ("f(a, b=) x", False),
        ("f(a, b=, *, d=)", False),
        ("g(a, b=, *, d=) x", False),
    ],
)
def test_only_growth_keeps_a_line_of_the_surface(new, kept):
    assert keeps(new, "f(a, b=, *, d=) x") == kept


def test_the_public_surface_is_pinned():
    """Lines of public_surface.txt stay for good. When a name grows, add its new line."""
    pinned, now = (ROOT / "tests" / "public_surface.txt").read_text().splitlines(), list(surface())
    known = list(map(parts, pinned))
    assert [line for line in now if parts(line) not in known] == []
    by_name = {parts(line)[0]: line for line in now}
    assert [old for old in pinned if not keeps(by_name.get(parts(old)[0], "gone"), old)] == []


def test_every_public_name_has_a_docstring():
    assert [name for name, item in public_objects() if not item.__doc__] == []


def default_of(owner, parameter):
    """A default as text. A factory or a function of no arguments stands for its result."""
    if parameter.default is attrs.NOTHING:
        return repr(attrs.fields_dict(owner)[parameter.name].default.factory())
    if inspect.isfunction(parameter.default):
        return f"a function that gives {parameter.default()!r}"
    return repr(parameter.default)


def defaults():
    """A line for each argument and flag that has a default value."""
    callables = {
        name: item
        for name, item in public_objects()
        if callable(item) and name not in MADE_BY_THE_LIBRARY
        if not inspect.isclass(item) or attrs.has(item)
    }
    for entry in ESTIMATORS.entries():
        if entry.origin == "dfchoice":
            callables[f"method {entry.name}"] = ESTIMATORS.get(entry.name)
    for name, item in callables.items():
        for p in inspect.signature(item).parameters.values():
            if p.default is not p.empty:
                yield f"{name}: {p.name} = {default_of(item, p)}"
    for name in main.list_commands(None):
        for p in main.get_command(None, name).params:
            default = p.to_info_dict()["default"]
            if default is not None and default is not False:  # the flag is simply not given
                yield f"dfchoice {name}: {p.opts[-1]} = {default!r}"


def test_default_values_are_pinned():
    """Lines of public_defaults.txt stay for good. Add a line for each new default."""
    pinned = (ROOT / "tests" / "public_defaults.txt").read_text(encoding="utf-8").splitlines()
    assert set(defaults()) == set(pinned)


def test_the_stub_and_the_package_list_the_same_names():
    stub = ast.parse((ROOT / "dfchoice" / "__init__.pyi").read_text(encoding="utf-8"))
    imports = [x for x in stub.body if isinstance(x, ast.ImportFrom) and x.module != "dfchoice"]
    assert {alias.name: x.module for x in imports for alias in x.names} == dc._MODULE_OF
