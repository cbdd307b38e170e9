"""Finding the columns of a till log or a stock table, in whatever shape it comes."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

from dfchoice.core.hints import hint
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.decorations import is_plain_total
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.columns.headings import Fit, Roles
from dfchoice.io.tables.columns.profile import count_distinct
from dfchoice.io.tables.reading import Naming, Reading, position_of, positions_of
from dfchoice.io.tables.values.dates import date_within, looks_like_a_date, month_number
from dfchoice.io.tables.views import Unpivoted, with_sections

# The headings of the two columns that a table with a column for each period or product gets.
CELLS = "(cells)"
HEADINGS = "(headings)"

_NUMBERED = re.compile(
    r"(?:(?:sales|units|qty) ?)?(?:d|day|w|wk|week|kw|p|period|m|month|q|t|x|)[ .]?[0-9]{1,6}"
    r"|[0-9]{4} ?[wqmp ][0-9]{1,2}|[wqmp][0-9]{1,2} [0-9]{4}"
)
_NO_PRODUCT = re.compile(
    r"(?:.* )?(?:price|cost|revenue|promo|promotion|id)(?: .*)?|totals? (?:sales|units|sold|qty)|"
    r"year|month|week|day|hour|weekday|day of week|holiday|temp|temperature|row|index|no|"
    r"unnamed: [0-9]+|customers|transactions"
)
_WITHIN_A_YEAR = re.compile(r"[a-z]{0,7}[ .]?(?:[0-4]?[0-9]|5[0-3])", re.IGNORECASE)


def find_columns(
    table: Table,
    wanted: Roles,
    named: Mapping[str, Naming],
    shared: Collection[str] = (),
    amount: str = "quantity",
    advise: Callable[..., str] = hint,
) -> Reading:
    """Give the roles their columns. A table with a column for each period or product is turned.

    ``shared`` are the headings of columns that filter the lines. ``amount`` is the role of the
    numbers under the periods.
    """

    def reading_of(table: Table, named: Mapping[str, Naming]) -> Reading:
        return Reading(table, wanted, named, {position_of(table, x) for x in shared}, advise)

    def turned(places: list[int], role: str) -> Reading:
        names = [table.header[position] for position in places]
        own = {**named, role: HEADINGS, amount: CELLS}
        reading = reading_of(Unpivoted(table, places, (HEADINGS, CELLS)), own)
        reading.notes.append(
            f"The {len(names):,} columns from {names[0]!r} to {names[-1]!r} are "
            f"{'products' if role == 'product' else 'periods'}. Each of their cells counts as a "
            "line, unless it is blank or 0."
        )
        return reading

    table = with_sections(table)
    is_told = named.get("product") == HEADINGS and not positions_of(table, HEADINGS)
    reading = reading_of(table, {**named, "product": None} if is_told else named)
    _take_the_names(reading)
    if not {"date", "period"} & reading.found.keys():
        if len(periods := _period_columns(reading)) > 1:
            names = map(reading.heading, periods)
            are_dates = all(date_within(name) and looks_like_a_date(name) for name in names)
            reading = turned(periods, "date" if are_dates else "period")
            _take_the_names(reading)
    elif is_told or _has_a_column_per_product(reading, amount):
        if not (products := _product_columns(reading)):
            raise table.lacks("no column holds the numbers of a product")
        reading = turned(products, "product")
    may_be_empty = reading.is_guessed("store") and reading.profile("store").is_empty
    if may_be_empty and not any(reading.table.distinct(reading.found["store"])):
        del reading.found["store"]
    return reading


def _take_the_names(reading: Reading) -> None:
    """Without codes, a column such as "Item Name" is the product. "Description" may be."""
    found = reading.found
    if reading.is_vacant("product") and reading.is_guessed("name") and "group" not in found:
        position = found.pop("name")
        if roles.PRODUCT.fit(reading.heading(position)) >= Fit.CLOSE:
            found["product"] = position


def is_turned(reading: Reading) -> bool:
    """Whether the log's lines were made from the cells of a wide table."""
    return reading.named.get("quantity") == CELLS


def _product_columns(reading: Reading) -> list[int]:
    """The unused columns of numbers that are not headed as something else, such as a total."""
    return [
        position
        for position in reading.unused()
        if reading.profile(position).is_mostly_numbers  # one bad cell must take no product out
        and not _NO_PRODUCT.fullmatch(heading(reading.heading(position)))
        and not is_plain_total(reading.heading(position))
    ]


def _has_a_column_per_product(reading: Reading, amount: str) -> bool:
    """Whether there is one row for each store and day, and no sign of a product or a quantity."""
    if not (reading.is_vacant("product") and reading.is_vacant(amount)) or "group" in reading.found:
        return False
    keys = [reading.profile(x) for x in ("store", "year", "date", "period") if x in reading.found]
    rows = [
        *zip(
            *([cell.split(" ")[0] if key.is_dates else cell for cell in key.cells] for key in keys),
            strict=True,
        )
    ]
    has_a_sign = reading.candidates("product") or reading.fitting(roles.QUANTITY, Fit.CLOSE)
    is_a_grid = len(set(rows)) == len(rows) > 1
    return is_a_grid and not has_a_sign and len(_product_columns(reading)) > 1


def _period_columns(reading: Reading) -> list[int]:
    def names_a_period(name: str) -> bool:
        return bool(
            _NUMBERED.fullmatch(heading(name))
            or looks_like_a_date(name)
            or month_number(name)
            or date_within(name)
        )

    places = [
        position for position in reading.unused() if names_a_period(reading.heading(position))
    ]
    has_numbers = any(reading.profile(position).is_numbers for position in places)
    return places if has_numbers else []


def pick_time(reading: Reading, every: object) -> str | None:
    """Keep one of the roles "date" and "period", and return it."""
    found = reading.found
    _join_a_date(reading)
    if "date" in found and "period" in found:
        if "date" in reading.named or "period" in reading.named:
            by_date = "date" in reading.named
        elif not reading.profile("date").is_dates:  # such as a running number of the day
            by_date = False
        elif isinstance(every, str):
            by_date = True
        else:
            # Week numbers repeat each year, so dates go first unless periods are to be grouped.
            date, period = (reading.roles[x].fit(reading.heading(x)) for x in ("date", "period"))
            by_date = date > period or (date == period and every is None)
        del found["period" if by_date else "date"]
    return "date" if "date" in found else "period" if "period" in found else None


def _join_a_date(reading: Reading) -> None:
    """A date in the three columns year, month and day."""
    if not (reading.is_guessed("date") and "year" in reading.found):
        return
    months = [name for name in reading.table.header if heading(name) == "month"]
    days = reading.profile("date")
    if months and days.is_whole and days.numbers.max() <= 31:
        reading.take("date", [reading.heading("year"), months[0], reading.heading("date")])
        if reading.is_guessed("period"):
            del reading.found["period"]


def join_the_year(reading: Reading, always: bool = False) -> bool:
    """Make the year part of the period, if periods start again each year.

    Return whether the year was joined.
    """
    year = reading.found.pop("year", None)
    if "period" not in reading.found:
        return False
    texts = reading.profile("period").texts
    fitting = [text for text in texts if _WITHIN_A_YEAR.fullmatch(text) or month_number(text)]
    if 2 * len(fitting) <= len(texts):
        return False
    if year is None:
        _warn_of_outer_periods(reading)
        return False
    names = [reading.heading(year), reading.heading("period")]
    if not (always or reading.named.get("year")):
        varies, may_be_a_trait = _weigh_year(reading, year)
        if varies and may_be_a_trait:
            reading.warn(
                f"no product has two values in {names[0]!r}, so that may be a vintage, and is "
                "not used. If it is the year of the sale, give "
                + reading.advise(year=names[0])
                + "; if not, "
                + reading.advise(year=None)
            )
        if not varies or may_be_a_trait:
            return False
    reading.take("period", names)
    return True


def _weigh_year(reading: Reading, year: int) -> tuple[bool, bool]:
    """Whether the year changes the periods or their order, and whether a product has one year."""
    periods: defaultdict[str, set[str]] = defaultdict(set)  # the years of each
    products: defaultdict[str, set[str]] = defaultdict(set)
    item = reading.found.get("product", reading.found["period"])
    for _, (years, *others) in reading.table.read([year, reading.found["period"], item]):
        for seen, column in zip((periods, products), others, strict=True):
            pairs = {*(years.codes * len(column.texts) + column.codes).tolist()}
            for own, other in (divmod(pair, len(column.texts)) for pair in pairs):
                if years.texts[own] and column.texts[other]:
                    seen[column.texts[other]].add(years.texts[own])
    # Weeks that count on through the years need no year, even where one lies in two.
    counts_on = any(text.isdigit() and int(text[:9]) > 53 for text in periods)
    varies = len(set().union(*periods.values())) > 1 and not counts_on
    side_by_side = sum(len(years) > 1 for years in periods.values()) > len(periods) / 2
    is_a_trait = len(periods) > 1 and all(len(years) == 1 for years in products.values())
    return varies, side_by_side and is_a_trait


def _warn_of_outer_periods(reading: Reading) -> None:
    """Weeks that start again in each month, or in each value of a column of years."""
    if not reading.is_guessed("period") or "year" in reading.named:
        return
    own = reading.profile("period")
    for position in reading.unused():
        name = reading.heading(position)
        other = reading.profile(position)
        is_year = other.is_whole and 1990 <= other.numbers.min() <= other.numbers.max() <= 2100
        is_month = roles.PERIOD.fit(name) >= Fit.CLOSE and len(own.texts) <= 6
        is_trait = "product" in reading.found and other.follows(reading.profile("product"))
        if (
            (is_year or is_month)
            and not is_trait
            and count_distinct(own, other) >= 1.5 * len(own.texts)
        ):
            mine = reading.heading("period")
            both = reading.advise(period=f"{name}+{mine}")
            reading.warn(
                f"a value of {mine!r} comes with several of {name!r}, and counts as one period. "
                "If the two together make the period, give "
                + both
                + "; if not, "
                + reading.advise(period=mine)
            )


def require_a_log(reading: Reading, item: str, time: str | None) -> None:
    """Refuse a table that lacks what a log needs, and say how to name the column."""
    if item in reading.found and time:
        return
    names = {} if item in reading.found else {item: reading.likely(item)}
    what = f"the {item!r} column is missing"
    if time is None:
        dated = [k for k in reading.unused()[:200] if _holds_written_dates(reading, k)]
        if len(dated) != 1 and reading.likely("period") != "NAME":
            names["period"] = reading.likely("period")
        else:
            names["date"] = reading.heading(dated[0]) if len(dated) == 1 else "NAME"
        what = what if item in names else "a 'date' or a 'period' column is missing"
    advice = reading.choices_for(next(iter(names)))
    if time and not reading.candidates(item) and len(_product_columns(reading)) > 2:
        advice += ". If each product has a column, give " + hint(product=HEADINGS)
    raise reading.table.lacks(
        what,
        "A sales log needs a product, and a date or a period. Name the right columns, as in "
        + reading.advise(**names)
        + advice,
    )


def _holds_written_dates(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    return profile.is_dates and not all(len(text) == 5 for text in profile.texts)  # or amounts
