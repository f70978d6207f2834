"""Rows of a CSV or TSV file: its encoding, its separator, its quotes."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator

lazy import charset_normalizer

from sjrp_jax.remarks import Remarks, quote

_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gbk"]
_SAMPLE_BYTES = 1 << 20
# Western text has few accented letters in a row, and no symbols inside its words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]"
    rb"|(?<![\w\x80-\xff])[\xc0-\xff]{2,}(?![\w\x80-\xff])"
    rb"|[a-z\xc0-\xff][\xa1-\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][a-z\xc0-\xff]"
)


def read_delimited(
    data: bytes, encoding: str | None, remarks: Remarks
) -> tuple[Iterator[list[str]], str]:
    """The file's rows, read lazily, and its separator."""
    encoding = choose_encoding(data, encoding, remarks)

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding=encoding, newline=None)

    def rows(separator: str) -> Iterator[list[str]]:
        source = lines()
        if b'" ' in data:  # The strict reader refuses spaces after a closing quote.
            padding = re.compile(f'" +(?={re.escape(separator)}|$)')
            source = (padding.sub('"', line) for line in source)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=True)
        finished = 0
        try:
            for row in reader:
                finished = reader.line_num
                yield row
        except csv.Error:
            raise remarks.error(
                f"row {finished + 1} has a quotation mark that is not closed at the end of its "
                "cell, or a cell that is far too long. Correct that row."
            ) from None

    try:
        data.decode(encoding)
    except UnicodeError:
        fix = "Save it again as CSV UTF-8, or give --encoding."
        raise remarks.error(f"this is not valid {encoding} text. {fix}") from None
    separator = _choose_separator([line[:20_000] for line in itertools.islice(lines(), 200)])
    return rows(separator), separator


def _choose_separator(lines: list[str]) -> str:
    """The separator that splits the most lines into equally many cells.

    csv.Sniffer fails on titles above the header and on decimal commas.
    """
    if lines and (declared := re.fullmatch(r'"?sep=([,;|\t])"?\s*', lines[0], re.IGNORECASE)):
        return declared[1]

    def agreement(separator: str) -> float:
        unquoted = (re.sub(r'"[^"]*"', "", line) for line in lines)
        counts = collections.Counter(line.count(separator) for line in unquoted)
        del counts[0]
        # Lines that split unevenly count for a little: some exports omit trailing blank cells.
        return max(counts.values(), default=0) + counts.total()

    best = max("\t;,|", key=agreement)
    return best if agreement(best) else ","


def choose_encoding(data: bytes, given: str | None, remarks: Remarks) -> str:
    """What the file marks itself as, else `given`, else a guess that is reported."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for half, other, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[half::2].count(0) > len(head) / 5 > 4 * head[other::2].count(0):
            return encoding
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 20 or head.startswith(b"%PDF"):
        raise remarks.error("this is not a table. Save it as CSV, TSV or xlsx.")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        if given is None:
            return _guess_code_page(data, error.start, remarks)
    else:
        return "utf-8"
    try:
        b"a".decode(given, "ignore")
    except LookupError, ValueError:
        raise remarks.error(
            f"--encoding {quote(given)} is unknown. Give one like cp1252."
        ) from None
    return given


def _guess_code_page(data: bytes, first_bad: int, remarks: Remarks) -> str:
    row = len(data[: first_bad + 1].splitlines())
    nearby = data[max(0, first_bad - _SAMPLE_BYTES) : first_bad + _SAMPLE_BYTES]
    cells = [cell for cell in dict.fromkeys(re.split(rb"[,;\t\r\n]", nearby)) if not cell.isascii()]
    sample = b"\n".join(cells)
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if sum(not letter.isascii() for letter in as_utf8) - broken >= broken:
        raise remarks.error(
            f"row {row} is not UTF-8, though other text looks like it. Retype that row and save "
            "the file as CSV UTF-8, or give its code page with --encoding."
        )
    encoding = "cp1252"
    if _NOT_WESTERN.search(sample):
        matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES))
        # A few words fit many code pages equally well.
        if not matches or (len(matches) > 1 and (len(sample) < 100 or not matches[0].coherence)):
            own = ((m.encoding, cells[0].decode(m.encoding, "replace")) for m in matches[:5])
            raise remarks.error(
                f"row {row} is not UTF-8 and its code page is unclear. Give --encoding, or save "
                f"it as CSV UTF-8.{''.join(f' {page} gives {quote(text)}.' for page, text in own)}"
            )
        encoding = matches[0].encoding
    remarks.warn(
        f"not UTF-8, so read as {encoding}, which gives "
        f"{quote(cells[0].decode(encoding, 'replace'))}. If that is wrong, give --encoding."
    )
    return encoding
