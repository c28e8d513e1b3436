"""The tables in a Markdown page, each with the prose around it."""

import re
from typing import NamedTuple

from soroush_sched.files.sheet import Header, Sheet
from soroush_sched.files.table import Table, split_table

_RULER = re.compile(r"[\s|+:=-]+")
_OTHER_SUBJECT = re.compile(r"#(?![# ]*(?:notes?|units?|legend|key)$)", re.IGNORECASE)
_BAR = re.compile(r"(?<!\\)\|")
_EMPHASIS = re.compile(r"(?<![\w\\])(\*{1,3}|_{1,3}|`+)(?=\S)(.{1,200}?)\1(?![^\W_])")
_LINK = re.compile(r"\[([^\[\]]*)\]\([^()]*\)")
_FOOTNOTE_OR_TAG = re.compile(r"\[\^\w+\]|<sup>[^<]*</sup>|</?(?:b|i|em|strong|code)>")


class MarkdownTable(NamedTuple):
    header: Header
    rows: list[tuple[int, list[str]]]
    prose: str

    def table(self, sheet: Sheet) -> Table:
        return split_table(sheet, self.header, self.rows)


def markdown_tables(sheet: Sheet) -> list[MarkdownTable]:
    """A table is a row with bars, a row of dashes under it, and the rows with bars that follow."""
    if "|" not in sheet.text:
        return []
    lines = [line.strip() for line in sheet.lines()]
    spans: list[range] = []
    for start in range(len(lines) - 1):
        taken = spans and start in spans[-1]
        if not taken and "|" in lines[start] and not _is_ruler(lines[start]) and _is_ruler(lines[start + 1]):
            after = (at for at in range(start + 2, len(lines)) if "|" not in lines[at] and not _is_ruler(lines[at]))
            spans.append(range(start, next(after, len(lines))))

    tables = []
    for number, span in enumerate(spans):
        above = lines[spans[number - 1].stop if number else 0 : span.start]
        below = lines[span.stop : spans[number + 1].start if number + 1 < len(spans) else None]
        # Text under another heading is about something else, except notes and what opens the page.
        if number:
            above = above[max((at for at, line in enumerate(above) if line.startswith("#")), default=0) :]
        below = below[: next((at for at, line in enumerate(below) if _OTHER_SUBJECT.match(line)), None)]
        header = Header(tuple(_cells(lines[span.start])), "|", span.start + 1)
        rows = [(at + 1, _cells(lines[at])) for at in span[2:] if not _is_ruler(lines[at])]
        tables.append(MarkdownTable(header, rows, "\n".join(map(_plain, above + below))))
    return tables


def _is_ruler(line: str) -> bool:
    return bool(_RULER.fullmatch(line) and re.search("[-=]", line) and re.search("[|+]", line))


def _cells(line: str) -> list[str]:
    return [_plain(cell) for cell in _BAR.split(line.removeprefix("|").removesuffix("|"))]


def _plain(text: str) -> str:
    text = _FOOTNOTE_OR_TAG.sub("", _LINK.sub(r"\1", re.sub(r"<br\s*/?>|&nbsp;", " ", text)))
    text = _EMPHASIS.sub(r"\2", _EMPHASIS.sub(r"\2", text))  # twice, for code in bold
    return re.sub(r"\\([^\w\s]|_)", r"\1", text).strip()
