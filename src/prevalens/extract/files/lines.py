"""A text file as clean UTF-8 rows that know their line numbers, repaired first if it is untidy."""

import csv
import io
import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from prevalens.arrays import Integers
from prevalens.extract.files.encodings import Decoder
from prevalens.extract.files.fixed_width import cut, is_ruler
from prevalens.extract.files.headers import Header, first_lines, numbered_rows, overlong
from prevalens.extract.files.stored import BLOCK_BYTES, MAX_LINE_BYTES, StoredFile

# Past this, an opening quotation mark is taken for a stray one, so that it cannot swallow rows.
MAX_LINES_IN_A_ROW = 20
MISSHAPEN = "the row has more or fewer cells than the header"
MISALIGNED = "the row does not line up with the columns"

Lines = Iterator[tuple[int, str]]


def repair(file: StoredFile, header: Header, target: Path, max_lines: int | None = None) -> bool:
    """Each row written is: line, fault, then the header's cells. Returns whether the encoding was guessed."""
    decoder = Decoder(file.name, file.encoding)
    delimiter, width = header.delimiter, len(header.names)
    pads = not header.spans and _is_ragged(file, header)
    lines = itertools.islice(
        _numbered_lines(file, decoder), header.line, max_lines and header.line + max_lines
    )
    with target.open("w", encoding="utf-8", newline="") as clean:
        writer = csv.writer(clean, delimiter=delimiter, lineterminator="\n")
        ahead: deque[tuple[int, str]] = deque()
        while numbered := (ahead.popleft() if ahead else next(lines, None)):
            number, line = numbered
            if header.spans:
                if line.strip() and not is_ruler(line):
                    cells, fits = cut(line, header)
                    writer.writerow([number, "" if fits else MISALIGNED, *cells])
            elif '"' not in line and line.count(delimiter) == width - 1:
                clean.write(f"{number}{delimiter}{delimiter}{line}\n")
            elif line.strip():
                cells = _cells(line, ahead, lines, header)
                fits = (len(cells) >= width or pads) and not any(cell.strip() for cell in cells[width:])
                writer.writerow([number, "" if fits else MISSHAPEN, *(cells + [""] * width)[:width]])
    decoder.warn_if_guessed()
    return bool(decoder.guessed)


def _numbered_lines(file: StoredFile, decoder: Decoder) -> Lines:
    number, rest = 1, ""
    for text in decoder.decode(file.blocks()):
        *lines, rest = (rest + text).split("\n")
        if max(map(len, (*lines, rest))) > MAX_LINE_BYTES:
            longest = max((*lines, rest), key=len)
            raise overlong(file.name, number + [*lines, rest].index(longest))
        yield from enumerate(lines, number)
        number += len(lines)
    yield number, rest


def _cells(line: str, ahead: deque[tuple[int, str]], lines: Lines, header: Header) -> list[str]:
    """Takes further lines too, if they close a quotation and complete the row."""
    cells = _split(line, header)
    if not cells[-1].endswith("\n"):
        return cells
    ahead.extend(itertools.islice(lines, MAX_LINES_IN_A_ROW - len(ahead)))
    reader = csv.reader(
        (text + "\n" for text in (line, *(text for _, text in ahead))),
        delimiter=header.delimiter,
        strict=True,
    )
    try:
        joined = next(reader)
    except csv.Error:
        joined = []
    if len(joined) != len(header.names) or any(map(header.swallows_rows, joined)):
        return line.split(header.delimiter)
    for _ in range(reader.line_num - 1):
        ahead.popleft()
    return joined


def _split(line: str, header: Header) -> list[str]:
    """The last cell ends with a line break if its quotation is still open."""
    return next(csv.reader([line + "\n"], delimiter=header.delimiter, skipinitialspace=True))


def _is_ragged(file: StoredFile, header: Header) -> bool:
    rows = numbered_rows(io.StringIO(first_lines(file)), header.delimiter, file.name)
    first_rows = itertools.islice(rows, 2_000)
    body = [row for first, last, row in first_rows if first == last > header.line and len(row) > 1]
    return omits_empty_last_cells(body, len(header.names))


def omits_empty_last_cells(rows: list[list[str]], width: int) -> bool:
    """Some programs do. In any other file a short row has lost a cell, and there is no telling which."""
    short = sum(len(row) < width for row in rows)
    return short >= max(2, len(rows) / 20) and all(row[-1] for row in rows)


def count_lines(path: Path, sought: Iterable[str]) -> tuple[int, set[str]] | None:
    """Also gives the `sought` characters that the file may hold.

    None if a row could span lines, as some line has an odd number of quotation marks.
    """
    lines, is_open, last, unseen = 0, False, LF, set(sought)
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            text = np.frombuffer(block, np.uint8)
            lines, last = lines + int(np.count_nonzero(text == LF)), block[-1]
            # By its last byte, since a block can end within a character.
            unseen = {character for character in unseen if character.encode()[-1] not in block}
            if is_open or b'"' in block:
                inside = np.logical_xor.accumulate(text == ord('"')) ^ is_open
                if inside[(text == LF) | (text == CR)].any():
                    return None
                is_open = bool(inside[-1])
    return None if is_open else (lines + (last != LF), set(sought) - unseen)


LF, CR = 10, 13


def lines_of_rows(path: Path, wanted: Integers, rows: int, lines: int) -> Integers | None:
    """The lines of the `wanted` rows (from 0, under one header line); None if a row spans lines."""
    blank = np.empty(0, np.int64) if lines == rows + 1 else _blank_lines(path)
    if lines - len(blank) != rows + 1:
        return None
    rows_before_blank = blank - np.arange(len(blank)) - 2
    return wanted + 2 + np.searchsorted(rows_before_blank, wanted, side="right")


def _blank_lines(path: Path) -> Integers:
    blank, lines, tail = [np.empty(0, np.int64)], 0, b"  "
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            text = np.frombuffer(tail + block, np.uint8)
            ends = np.flatnonzero(text[2:] == LF) + 2
            is_blank = (text[ends - 1] == LF) | ((text[ends - 1] == CR) & (text[ends - 2] == LF))
            blank.append(lines + 1 + np.flatnonzero(is_blank))
            lines, tail = lines + len(ends), (tail + block[-2:])[-2:]
    return np.concatenate(blank)
