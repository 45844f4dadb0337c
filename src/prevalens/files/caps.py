"""The sizes past which a file is refused."""

MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 2_000
MAX_TITLE_LINES = 50
MAX_SIDE_TABLE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 1_000_000_000_000

# Claims pack about tenfold. Small files may exceed the ratio, since they can do no harm.
MAX_PACKING_RATIO = 200
ALWAYS_UNPACKED_BYTES = 100_000_000


def unpacked_limit(packed_bytes: int) -> int:
    return min(MAX_UNPACKED_BYTES, max(ALWAYS_UNPACKED_BYTES, packed_bytes * MAX_PACKING_RATIO))
