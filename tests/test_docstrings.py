"""help() tells every argument and the result of every public name, and its examples run."""

import doctest
import inspect
import re
import runpy
import typing

import attrs
import pytest
from numpydoc.docscrape import NumpyDocString

import dfchoice as dc
from dfchoice import fitting
from dfchoice.core.registry import ESTIMATORS
from dfchoice.estimation.columns.generation import WarmStart
from dfchoice.estimation.columns.pricers.chain import PricerOption
from dfchoice.estimation.methods.rts import TreeSampler
from tests.test_public_surface import MADE_BY_THE_LIBRARY, ROOT, public_objects

PUBLIC = dict(public_objects())
FUNCTIONS = [name for name, item in PUBLIC.items() if callable(item) and not inspect.isclass(item)]
CLASSES = [name for name, item in PUBLIC.items() if inspect.isclass(item) and attrs.has(item)]
METHODS = [entry.name for entry in ESTIMATORS.entries() if entry.origin == "dfchoice"]
MAIN = ["fit", "optimize", "plan", "read_choices", "read_log", "save", "compare", "Pricer"]


def parsed(name):
    return NumpyDocString(inspect.getdoc(PUBLIC[name]))


def described(name, *sections):
    entries = [entry for section in sections for entry in parsed(name)[section] if entry.desc]
    return {part.lstrip("*") for entry in entries for part in entry.name.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_its_result(name):
    signature = inspect.signature(PUBLIC[name])
    assert described(name, "Parameters") == signature.parameters.keys() - {"self"}
    assert bool(parsed(name)["Returns"]) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_arguments_and_fields(name):
    wanted = {field.name for field in attrs.fields(PUBLIC[name]) if field.name[0] != "_"}
    if name not in MADE_BY_THE_LIBRARY:
        wanted |= inspect.signature(PUBLIC[name]).parameters.keys()
    assert wanted <= described(name, "Parameters", "Attributes")


def test_the_reference_lists_every_name():
    page = runpy.run_path(ROOT / "docs" / "conf.py")["public_names"]()
    assert sorted(re.findall(r"auto(?:class|function):: (\w+)", page)) == dc.__all__


def options_of(method):
    return list(inspect.signature(ESTIMATORS.get(method)).parameters.values())[1:]


@pytest.mark.parametrize("method", METHODS)
def test_help_on_fit_lists_a_methods_options_with_their_defaults(method):
    entry = re.search(rf'^``"{method}"``\n((?: .*\n)+)', inspect.getdoc(dc.fit), re.MULTILINE)[1]
    common = ("loss", "time_limit", "seed", "progress")
    own = [f"{x.name}={x.default!r}" for x in options_of(method) if x.name not in common]
    assert re.findall(r"``(\w+=.*?)``", entry) == own


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if "." not in name])
def test_a_functions_annotations_resolve_at_run_time(name):
    assert "return" in typing.get_type_hints(PUBLIC[name])


def test_every_option_of_a_method_is_described_and_typed():
    names = {option.name for method in METHODS for option in options_of(method)}
    assert described("fit", "Other Parameters") == names
    # fitting.py imports these types for type checkers alone, so that a fit loads only its method.
    types = {"PricerOption": PricerOption, "WarmStart": WarmStart, "TreeSampler": TreeSampler}
    typed = typing.get_type_hints(fitting._Options, localns=types)
    assert typed.keys() == names
    spelt_out = typing.get_type_hints(typing.get_overloads(dc.fit)[-2], localns=types)
    assert {name: spelt_out.get(name) for name in typed} == typed


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@pytest.mark.parametrize("name", [x for x in PUBLIC if x in MAIN or parsed(x)["Examples"]])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
