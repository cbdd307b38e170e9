"""How large a table may be (docs/limits.md). Each limit is far above what real exports need."""

from dfchoice.core.errors import InputError

MOST_COLUMNS = 20_000  # a worksheet has 16,384
LONGEST_LINE = 1 << 20  # characters
MOST_BLANK_LINES = 2_000_000  # Excel may save all 1,048,576 rows of a sheet, used or not
MOST_SHEET_ROWS = 1_048_576
MOST_SHARED_BYTES = 200 << 20  # of a workbook's texts and styles, which are held in memory

_LONGEST_STREAM = 8 << 30  # bytes
# Till logs shrink 5 to 30 times when packed. Only one thing repeated shrinks 1,000 times.
_MOST_SWELLING = 500


def check_stream(name: str, size: int) -> None:
    """Refuse a pipe or a file object once it has given too many bytes."""
    if size > _LONGEST_STREAM:
        raise InputError(
            f"{name}: a stream may hold {_LONGEST_STREAM >> 30} GB; save it, and give its path"
        )


def check_swelling(name: str, packed: int, unpacked: int, harmless: int = 256 << 20) -> None:
    """Refuse a small file that unpacks to a huge size. A small size is always allowed."""
    if unpacked > max(harmless, _MOST_SWELLING * packed):
        raise InputError(
            f"{name}: it unpacks to over {_MOST_SWELLING} times its size, which real data does "
            "not. If it is sound, unpack it or save it as CSV"
        )
