import pytest

import dfchoice as dc


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,234.50", "€ 2", "3 EUR", "(4.5)", "-£1", "R$ 7"], [1234.5, 2, 3, -4.5, -1, 7]),
        (["1.234,5 €", "1.234", "−0,5", "1 000"], [1234.5, 1234, -0.5, 1000]),
        (["1,234", "2.5", "1e-6", "1'000"], [1234, 2.5, 1e-6, 1000]),
    ],
)
def test_revenues_in_any_spelling(write, cells, values):
    text = "Product;Revenue\n" + "".join(f"p{k};{cell}\n" for k, cell in enumerate(cells))
    assert list(dc.read_revenues(write(text)).values()) == values


def test_a_product_with_two_revenues_is_refused(write):
    with pytest.raises(dc.InputError, match="row 3: product 'a'"):
        dc.read_revenues(write("product,revenue\na,1\na,2\n"))
