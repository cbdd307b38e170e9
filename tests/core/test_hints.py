"""Errors and warnings carry their hints as data."""

import ast
import copy
import pickle
from pathlib import Path

import pytest

import dfchoice as dc
from dfchoice.core.errors import message_of
from dfchoice.core.hints import hint
from dfchoice.io.flags import as_flags
from tests.io.reading import table

AMBIGUOUS = "product;revenue / tea;1.250"


def test_a_program_can_follow_the_hint_of_an_error():
    with pytest.raises(dc.InputError) as caught:
        dc.read_revenues(table(AMBIGUOUS))
    assert caught.value.hints == ({"decimal": "."}, {"decimal": ","})
    readings = [dc.read_revenues(table(AMBIGUOUS), **each) for each in caught.value.hints]
    assert readings == [{"tea": 1.25}, {"tea": 1250}]


def test_a_warning_has_hints_too():
    with pytest.warns(dc.DFChoiceWarning) as caught:
        dc.read_sales(table("week,product,quantity / 1,Tea,1 / 1,tea,2"))
    assert [each.message.hints for each in caught] == [({"merge_alike": True},)]


def test_other_errors_have_no_hints_and_keep_their_arguments():
    assert dc.InputError("`top=3`").hints == dc.InputError().hints == ()
    assert dc.PluginError("a", 2).args == ("a", 2)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_hints_survive_the_way_from_a_worker(copied):
    error = copied(dc.InputError("too many; give " + hint(top=3)))
    assert (str(error), error.hints) == ("too many; give `top=3`", ({"top": 3},))
    assert as_flags(message_of(error)) == "too many; give `--top 3`"


def test_a_shortened_message_keeps_its_whole_hint():
    error = dc.InputError(f"{'x' * 9000!r}: " + hint(no_purchase="x" * 9000))
    assert len(str(error)) < 300
    assert error.hints == ({"no_purchase": "x" * 9000},)


def test_no_f_string_swallows_a_hint():
    """conftest.py checks the messages that the tests reach. This test covers the others."""
    fields = [
        (path.name, ast.unparse(node.value))
        for path in Path(dc.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.FormattedValue)
    ]
    makers = "hint(", "advise(", "advice_for(", "advice_on(", "message_of("
    with_hints = [(name, code) for name, code in fields if any(x in code for x in makers)]
    assert [field for field in with_hints if "as_flags(" not in field[1]] == []
