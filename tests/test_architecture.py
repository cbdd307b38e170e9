import ast
import graphlib
import inspect
import re
from collections import Counter
from functools import cached_property
from pathlib import Path

import attrs
import pytest

import dfchoice as dc
from dfchoice.cli.main import main
from dfchoice.core.registry import ESTIMATORS

ROOT = Path(__file__).parents[1]
LAYERS = [
    {"core"},
    {"tables"},
    {"data"},
    {"models"},
    {"estimation", "assortment", "storage"},
    {"demand", "embedding"},
    {"fitting"},
    {"evaluation", "planning"},
    {"reporting"},
    {"publishing"},
    {"cli", "plots", "testing"},
    {"__main__", "__init__"},
]
# The same within a layer. Each of its modules and folders has a row.
ROOMS = {
    "data": [
        {"choices", "schema"},
        {"tally", "splits", "export", "examples"},
        {"layouts", "sales"},
        {"attributes"},
        {"logs"},
        {"checks"},
        {"readers", "fitness"},
    ],
    "estimation": [
        {"losses", "cells", "convergence", "theory"},
        {"result", "lbfgs"},
        {"run", "fit"},
        {"logit", "columns", "regularized"},
        {"blend"},
        {"distillation"},
        {"methods"},
    ],
    "assortment": [
        {"rules"},
        {"problem", "result", "rule_formats"},
        {"search", "bounds", "formulations"},
        {"mip"},
        {"methods"},
        {"pricing", "optimize"},
        {"prices"},
    ],
    "tables": [
        {"base"},
        {"values", "views", "records", "read_report"},
        {"columns"},
        {"formats", "periods"},
        {"sources"},
        {"reading"},
    ],
    "demand": [
        {"constants", "effects"},
        {"regular_prices"},
        {"panel"},
        {"shares"},
        {"totals"},
        {"base"},
        {"stages"},
        {"assemble", "result"},
        {"diagnostics"},
        {"fit"},
    ],
    "planning": [
        {"constants", "wording"},
        {"inputs"},
        {"uncertainty"},
        {"result"},
        {"search"},
        {"analysis"},
        {"planner"},
    ],
    "embedding": [{"formulation"}, {"choosing", "engines"}, {"embed", "files", "local_search"}],
}
# Callers get these, and never build them.
MADE_BY_THE_LIBRARY = {
    "Account",
    "DemandFit",
    "DemandModel",
    "Formulation",
    "FormulationContext",
    "LocalSearchResult",
    "Plan",
    "SalesLog",
    "WhatIf",
}


def imports(path):
    """The modules that a file imports from, by their full names."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (x.name for x in node.names if x.name.startswith("dfchoice."))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("dfchoice."):
            is_package = (ROOT / node.module.replace(".", "/")).is_dir()
            yield from (
                f"{node.module}.{x.name}" if is_package else node.module for x in node.names
            )


def runs_down(module, target):
    """Whether one module may import the other."""
    own, other = module.split(".")[1:], target.split(".")[1:]
    rows = LAYERS
    if own[0] == other[0] and own[0] in ROOMS:
        rows, own, other = ROOMS[own[0]], own[1:], other[1:]
    rank = {name: number for number, names in enumerate(rows) for name in names}
    return own[0] == other[0] or rank[own[0]] > rank[other[0]]


@pytest.mark.parametrize(
    ("module", "target", "allowed"),
    [
        ("estimation.blend.families", "estimation.columns.starts", True),
        ("estimation.columns.starts", "estimation.blend.families", False),
        ("estimation.columns.starts", "estimation.logit.halo", False),
        ("data.sales.ledger", "data.readers.sales", False),
        ("estimation.fit", "assortment.rules", False),
    ],
)
def test_the_walls_stop_what_they_should(module, target, allowed):
    assert runs_down(f"dfchoice.{module}", f"dfchoice.{target}") == allowed


def test_imports_run_one_way():
    paths = (ROOT / "dfchoice").rglob("*.py")
    graph = {".".join(p.relative_to(ROOT).with_suffix("").parts): set(imports(p)) for p in paths}
    for module, targets in graph.items():
        for target in targets:
            assert runs_down(module, target), f"{module} imports {target}"
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


@pytest.mark.parametrize("path", sorted(ROOT.glob("plugins/*/src/**/*.py")), ids=lambda p: p.name)
def test_plugins_use_only_the_public_api(path):
    assert not list(imports(path))


def test_a_class_name_means_one_thing():
    texts = [path.read_text(encoding="utf-8") for path in (ROOT / "dfchoice").rglob("*.py")]
    names = Counter(re.findall(r"^class _?(\w+)", "".join(texts), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_modules_that_comments_and_pages_name_exist():
    sources = [*(ROOT / "dfchoice").rglob("*.py"), *(ROOT / "dfchoice").rglob("*.js")]
    others = [
        path for name in ("tests", "benchmarks", "docs") for path in ROOT.glob(f"{name}/**/*.py")
    ]
    known = [path.as_posix() for path in (*sources, *others)]
    missing = [
        (path.name, name)
        for path in (*sources, *ROOT.glob("docs/*.md"))
        for name in re.findall(r"\b\w[\w/]*\.py\b", path.read_text(encoding="utf-8"))
        if not any(other.endswith(f"/{name}") for other in known)
    ]
    assert missing == []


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
