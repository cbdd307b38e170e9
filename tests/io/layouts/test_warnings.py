"""Tables of choices in the usual shapes: each is read right, or its first hint mends it."""

import pytest

import dfchoice as dc
from tests.io.reading import complaint, hints, quietly, shown

RIGHT_AS_THEY_COME = {
    "semicolons": ("assortment,choice / a;b,a / b;c,c", "a=1 b=0 ; b=0 c=1"),
    "commas": ('assortment,choice / "a, b", / b,b', "a=0 b=0 none=1 ; b=1"),
    "a comma in a label": ('assortment,choice / "a, b","a, b" / b,b', "a, b=1 ; b=1"),
    "a space in a label": (
        "assortment,choice / diet cola, / cola,cola",
        "cola=1 ; diet cola=0 none=1",
    ),
    "JSON": ('assortment;choice / ["a, x", "b"];b / [];', "none=1 ; a, x=0 b=1"),
    "NumPy": ("assortment,choice / [1 2],2 / [1],1", "1=1 ; 1=0 2=1"),
    "tuples": ("assortment;choice / ('a', 'b');a / ('a',);", "a=0 none=1 ; a=1 b=0"),
    "nothing offered": ("case,assortment,choice / 1,a,a / 2,,", "none=1 ; a=1"),
    "numbered slots": (
        "id,item_1,item_2,price_1,price_2,choice / 1,71,72,3,4,72 / 2,73,NA,3,,73",
        "71=0 72=1 ; 73=1",
    ),
    "named slots": ("left,right,chosen / a,b,b / c,a,c", "a=0 b=1 ; a=0 c=1"),
    "the slot's number": ("alt1,alt2,choice / a,b,2 / c,a,1 / c,a,0", "a=0 b=1 ; a=0 c=1 none=1"),
    "counts": ("case,product,count / 1,a,3 / 1,b,0 / 1,,4", "a=3 b=0 none=4"),
    "counts as the choice": ("case,alt,chosen / 1,a,7 / 1,b,2 / 2,a,5", "a=5 ; a=7 b=2"),
    "a count on the chosen row": (
        "case,alt,chosen,count / 1,a,0,0 / 1,b,1,9 / 2,a,1,4 / 2,b,0,0",
        "a=4 b=9",
    ),
    "a close heading": ("case,alt,chosen,IsOffered / 1,a,1,1 / 1,b,0,0", "a=1"),
    "an outside row in each case": ("case,alt,chosen / 1,a,0 / 1,,1 / 2,a,1 / 2,,0", "a=1 none=1"),
    "covariates": ("case,alt,chosen,income / 1,a,1,35 / 1,b,0,35 / 2,a,1,70 / 2,b,0,70", "a=2 b=0"),
    "two files joined": ("choice,a,b / a,1,1 / choice,a,b / b,0,1", "a=1 b=0 ; b=1"),
}


@pytest.mark.parametrize("name", RIGHT_AS_THEY_COME)
def test_it_is_read_right_without_a_word(name):
    text, expected = RIGHT_AS_THEY_COME[name]
    assert shown(quietly(dc.read_choices, text)) == expected


MENDED = {
    "a count under any heading": (
        "assortment,choice,Anz / a|b,a,9 / a|b,,4",
        "'Anz'",
        "a=9 b=0 none=4",
    ),
    "a wide count": ("choice,a,b,xyz / a,1,1,9 / b,1,1,4", "'xyz'", "a=9 b=4"),
    "a case's weight": (
        "id,alt,choice,wgt / 1,a,1,5 / 1,b,0,5 / 2,a,0,2 / 2,b,1,2",
        "'wgt'",
        "a=5 b=2",
    ),
    "a frequency of service": (
        "id,alt,choice,frequency / 1,a,1,3 / 1,b,0,8",
        "an attribute",
        "a=1 b=0",
    ),
    "availability": (
        "id,alt,choice,da / 1,a,1,1 / 1,b,0,0 / 2,a,0,1 / 2,b,1,1",
        "'da'",
        "a=1 ; a=0 b=1",
    ),
    "a flag of the customer": ("choice,a,b,male / a,1,1,0 / b,1,1,1", "'male'", "a=1 b=1"),
    "an outside option": (
        "id,alt,choice / 1,a,0 / 1,Opt-out,1 / 2,a,1",
        "nothing was bought",
        "a=1 none=1",
    ),
    "tasks": (
        "id,q,alt,choice / 1,1,a,1 / 1,1,b,0 / 1,2,c,1 / 1,2,d,0",
        "together",
        "a=1 b=0 ; c=1 d=0",
    ),
    "a case written once": ("id,alt,choice / 1,a,1 / ,b,0", "has no case", "a=1 b=0"),
    "an assortment written once": (
        "assortment,choice / a|b,a / ,b",
        "repeats the one above",
        "a=1 b=1",
    ),
    "unknown headings": (
        "who,how,choice / 7,a,yes / 7,b,no / 8,a,no / 8,b,yes",
        "holds flags",
        "a=1 b=1",
    ),
    "ranks": ("id,alt,choice / 1,a,2 / 1,b,1 / 1,c,3", "ranks", "a=0 b=1 c=0"),
    "a capital": ("assortment,choice / a|tea,Tea", "means 'tea'", "a=0 tea=1"),
    "a slip": (
        "assortment,choice / cola|tea,colla / tea,tea",
        "means 'cola'",
        "cola=1 tea=0 ; tea=1",
    ),
    "walking away": ("assortment,choice / a|b,left / a,a", "Only if", "a=1 ; a=0 b=0 none=1"),
    "attributes": (
        "a_price,b_price,c_price,choice / 1.5,2,3,a / 1.5,2,NA,b",
        "no availability",
        "a=0 b=1 ; a=1 b=0 c=0",
    ),
    "an unknown choice heading": ("assortment,picked / a,a", "'choice' column is missing", "a=1"),
}


@pytest.mark.parametrize("name", MENDED)
def test_the_first_hint_mends_it(name):
    text, words, expected = MENDED[name]
    message = complaint(dc.read_choices, text)
    assert words in message
    assert shown(quietly(dc.read_choices, text, **hints(message)[0])) == expected


@pytest.mark.parametrize(
    "text",
    [
        "av_p,av_q,choice / 1,1,1 / 1,0,2",
        "id,alt,choice / 1,p,1 / 1,q,1 / 2,p,2",
    ],
)
def test_codes_are_never_guessed(text):
    assert "codes=" in complaint(dc.read_choices, text)
    assert shown(quietly(dc.read_choices, text, codes={1: "q", 2: "p"})) == "p=1 ; p=0 q=1"


def test_slots_that_may_count_from_zero_are_not_guessed():
    assert "not among" in complaint(dc.read_choices, "alt1,alt2,choice / a,b,1 / a,b,0")


def test_a_case_can_be_a_list_of_columns():
    text = "id,q,alt,choice / 1,1,a,1 / 1,2,a,0"
    assert shown(quietly(dc.read_choices, text, case=["id", "q"])) == "a=1 none=1"


def test_a_blank_product_in_some_cases_is_pointed_out():
    assert "row 3" in complaint(dc.read_choices, "id,alt,choice / 1,a,0 / 1,,1 / 2,a,1")
