import csv
import io

import numpy as np
import pytest

from dfchoice.io.tables.formats.scan import scan


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_the_fast_scanner_equals_the_csv_module(quoting):
    rng, out = np.random.default_rng(0), io.StringIO()
    cell = lambda: "".join(rng.choice(list('ab,"é7'), rng.integers(20)))  # noqa: E731
    rows = [[cell() for _ in range(3)] for _ in range(500)]
    csv.writer(out, quoting=quoting, lineterminator="\n").writerows(rows)
    columns = scan(out.getvalue(), ",", 3, [0, 1, 2])
    assert [column.cells() for column in columns] == list(map(list, zip(*rows, strict=True)))
    assert scan('1,12" pizza,3\n2,14" pizza,4\n', ",", 3, [0]) is None
