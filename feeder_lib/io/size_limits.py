"""How much the readers take. Each limit lies far above real use and is checked before the work."""

from feeder_lib.errors import InputError

FILE_BYTES = 500_000_000  # of a file, and of all that a workbook or archive unpacks to
PACKING = 200  # how many times its size an archive may unpack to, once past SMALL_BYTES
SMALL_BYTES = 20_000_000
MEMBERS = 10_000  # files in an archive
COLUMNS = 16_384  # as in Excel
CELLS = 50_000_000  # of one table
NETWORK_ROWS = 1_000_000  # buses, branches or loads
STEPS = 5_000_000  # and rows of a profile table
TITLE_ROWS = 100  # above a table, with its header
ROW_BYTES = 10_000_000  # of one row, or one text
TEXTS = 3_000_000  # different texts in a workbook
ENTRIES = 500_000  # of a workbook's styles, or of its lists of sheets and names
_CURE = "Check that it is the right file, or split the study."


def require_within(where: object, count: int, limit: int, unit: str) -> None:
    """Refuse what is past a limit."""
    if count > limit:
        raise InputError(
            f"{where} is too large: {count:,} {unit}, and the limit is {limit:,}. {_CURE}"
        )


def out_of_memory(where: object) -> InputError:
    """The refusal of a file that is within the limits, but too large for this machine."""
    return InputError(f"{where} is too large for the memory that is free. {_CURE}")
