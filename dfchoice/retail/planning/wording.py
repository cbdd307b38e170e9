"""Numbers and names as a manager reads them. The terminal and the files share this wording."""

import math
from collections.abc import Mapping, Sequence

import attrs

from dfchoice.core.labels import Label, printable
from dfchoice.retail.demand.constants import LEARNED

_SLIGHT = 0.2  # evidence that is not worth a mention
_NOISE = 5e-5  # percent: a gain that rounds to zero at the most decimals
_MOST_DECIMALS = 4
_ROUNDING = 0.0005  # of a share, which no table shows


def digits_for(*gains: float) -> int:
    """The decimals of a percentage: one, or more until the largest gain has two digits.

    A large chain's plan may change a few stores, and so a hundredth of a percent of its earnings.
    """
    largest = 100 * max((abs(gain) for gain in gains if not math.isnan(gain)), default=0)
    if not _NOISE < largest < 0.95:
        return 1
    return min(1 - math.floor(math.log10(largest)), _MOST_DECIMALS)


def percent(share: float, digits: int | None = None, sign: str = "+") -> str:
    """As in +4.2%, by default with the decimals of `digits_for`. A zero has no sign."""
    if math.isnan(share):
        return "n/a"
    digits = digits_for(share) if digits is None else digits
    rounded = round(100 * share, digits) + 0.0
    return f"{rounded:{sign if rounded else ''},.{digits}f}%"


def span(interval: tuple[float, float], digits: int | None = None, sign: str = "+") -> str:
    """As in +1.0% to +7.0%."""
    digits = digits_for(*interval) if digits is None else digits
    return " to ".join(percent(end, digits, sign) for end in interval)


def rounded(amount: float) -> str:
    """The size of an amount. More than three significant digits would claim too much."""
    size = abs(amount)
    if size >= 1000:
        size = float(f"{size:.3g}")
    return f"{size:,.0f}" if size >= 10 or size == 0 else f"{size:.2f}"


def source(evidence: float) -> str:
    """What an estimate rests on, given the part of the prior's variance that the log removes."""
    if evidence >= LEARNED:
        return "the log"
    return "the prior" if evidence < _SLIGHT else "the prior, and partly the log"


def odd_shares(transfers: Mapping[Label | None, float], interval: tuple[float, float]) -> str:
    """Why some of these shares, or the lost share's interval, are not within 0 to 100%."""
    low, high = interval
    others = [share for to, share in transfers.items() if to is not None]
    sentences = []
    if high > 1 + _ROUNDING or min(others, default=0) < -_ROUNDING:
        sentences.append(
            "A lost share above 100%, or a transfer below 0%, means that it may help other "
            "products to sell."
        )
    if low < -_ROUNDING or max(others, default=0) > 1 + _ROUNDING:
        sentences.append(
            "A lost share below 0%, or a transfer above 100%, means that others may gain more "
            "units than it sells."
        )
    return " ".join(sentences)


def joined(words: Sequence[str], most: int = 3) -> str:
    """As in "a, b, c and 4 more"."""
    shown = [*words[:most], f"{len(words) - most} more"] if len(words) > most else list(words)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


@attrs.frozen
class Money:
    """Amounts of what a plan earns: with a currency if it is known, or as units."""

    basis: str
    currency: str

    @property
    def affixes(self) -> tuple[str, str]:
        """What stands before and after the digits."""
        currency = printable(self.currency)
        if self.basis == "units":
            return "", " units"
        return ("", f" {currency}") if currency.isalpha() else (currency, "")

    def __call__(self, amount: float, sign: str = "") -> str:
        """As in -$1,230. With ``sign="+"`` a gain has its sign too."""
        if math.isnan(amount):
            return "n/a"
        digits = rounded(amount)
        mark = "" if not digits.strip("0.") else "-" if amount < 0 else sign
        before, after = self.affixes
        return f"{mark}{before}{digits}{after}"
