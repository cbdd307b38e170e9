"""The layout with one row per case and product."""

import attrs

from dfchoice.data.layouts.reading import Reading
from dfchoice.data.tally import Tally
from dfchoice.tables.numbers import flag, is_flag


@attrs.define
class _Case:
    count: float
    offered: dict[str, bool] = attrs.Factory(dict)
    choice: str | None = None


def read_long(reading: Reading) -> tuple[Tally, set[str]]:
    cases: dict[str, _Case] = {}
    table, outside = reading.table, {"", reading.no_purchase}
    # The choice column holds flags, or repeats the chosen label on every row of the case.
    texts = set(table.distinct(reading.columns["choice"]))
    others = {text for text in texts if not is_flag(text)}
    by_label = bool(others) and others <= set(table.distinct(reading.columns["product"]))
    named: dict[str, tuple[int, str]] = {}
    for chunk, counts in reading.chunks("case", "product", "choice", "available"):
        ids, labels, choices = (
            chunk.columns[role].cells() for role in ("case", "product", "choice")
        )
        chosen = (
            [a == b for a, b in zip(labels, choices, strict=True)]
            if by_label
            else chunk.parse("choice", flag).tolist()
        )
        on_offer = (
            chunk.parse("available", flag).tolist()
            if "available" in chunk.columns
            else [True] * len(ids)
        )
        for index, (name, label, count) in enumerate(
            zip(ids, labels, counts.tolist(), strict=True)
        ):
            if not name:
                raise chunk.error(index, f"product {label!r} has no case")
            case = cases.get(name) or cases.setdefault(name, _Case(count))
            if label in case.offered:
                raise chunk.error(index, f"product {label!r} appears twice in case {name!r}")
            case.offered[label] = on_offer[index]
            if (
                by_label
                and named.setdefault(name, (chunk.rows[index], choices[index]))[1] != choices[index]
            ):
                raise chunk.error(index, f"case {name!r} has a second choice, {choices[index]!r}")
            if chosen[index]:
                if case.choice is not None:
                    raise chunk.error(
                        index, f"case {name!r} has two chosen rows: {case.choice!r} and {label!r}"
                    )
                if not on_offer[index]:
                    raise chunk.error(index, f"product {label!r} is chosen but not available")
                case.choice, case.count = label, count
    for name, (row, choice) in named.items():
        if choice not in outside and cases[name].choice is None:
            raise table.error(row, f"the choice {choice!r} is not offered in case {name!r}")
    tally, listed = Tally(), set[str]()
    for case in cases.values():
        listed.update(case.offered)
        offered = frozenset(label for label, on in case.offered.items() if on) - outside
        tally.add(offered, None if case.choice in outside else case.choice, case.count)
    return tally, listed - outside
