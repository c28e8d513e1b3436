"""Slurm's small notations: host ranges, `Key=Value` records, TRES, GRES, times and constraints.

A parser's `ValueError` reads on from the text that it was given, and names the cause and the remedy.
"""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime

from soroush_sched.files.numbers import is_missing, parse_number, parse_seconds

MAX_HOSTS = 1_000_000
MAX_CHOICES = 256
TIME_FORMAT_ADVICE = "export again with SLURM_TIME_FORMAT=standard"

_GPU_NUMBER = "7696487"
_UNSET = frozenset(["(null)", "n/s", "none assigned", "not_set", "invalid", "partition_limit"])
_AMOUNT = re.compile(r"(\d+(?:\.\d+)?) ?([KMGTP]?)", re.IGNORECASE)
_UNITS = {unit: 1024.0**power for power, unit in enumerate(("", "K", "M", "G", "T", "P"))}
_HOST = re.compile(r"(?:[^\s,\[\]]|\[[^\[\]]*\])+")
_KEY = re.compile(r"(?:^|(?<=\s))([A-Za-z][\w/:]*(?:\[\d+\])?) *=")
_BAD_CONSTRAINT = "is not a constraint such as a100&nvlink|h100; check the order of the columns"
_FEATURE_TOKEN = re.compile(r"[&|,()\[\]]|\*\d+|[^\s&|,()\[\]*]+|\*")


def is_unset(text: str) -> bool:
    return is_missing(text) or text.casefold() in _UNSET


def split_list(text: str) -> tuple[str, ...]:
    """The distinct names in `b,a`, sorted."""
    return () if is_unset(text.strip()) else tuple(sorted({name.strip() for name in text.split(",")} - {""}))


def expand_hosts(text: str) -> list[str]:
    """`a[1-2],r[1-2]n[08,10]` is a1, a2, r1n08, r1n10, r2n08 and r2n10."""
    if is_unset(text):
        return []
    if re.search(r"[\[\]]", _HOST.sub("", text)):
        raise ValueError("has a bracket without its partner; write hosts as in gpu[01-04,07]")
    hosts: list[str] = []
    for pattern in _HOST.findall(text):
        names = [""]
        for literal, ranges in re.findall(r"([^\[]*)(\[[^\]]*\])?", pattern):
            numbers = _host_numbers(ranges[1:-1], (MAX_HOSTS - len(hosts)) // len(names)) if ranges else [""]
            names = [name + literal + number for name in names for number in numbers]
        hosts += names
    return hosts


def _host_numbers(ranges: str, most: int) -> list[str]:
    numbers: list[str] = []
    for part in ranges.split(","):
        ends = re.fullmatch(r"\s*(\d{1,18})(?:-(\d{1,18}))?\s*", part)
        if ends is None or int(ends[2] or ends[1]) < int(ends[1]):
            raise ValueError(f"has the range {part!r}; write rising numbers, as in gpu[01-04,07]")
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1)
        if len(numbers) + len(span) > most:
            raise ValueError(f"names more than the limit of {MAX_HOSTS:,} hosts; check the ranges")
        numbers += [str(number).zfill(len(ends[1])) for number in span]
    return numbers


def key_values(line: str) -> dict[str, str]:
    """The pairs on one line. A value runs to the next key, so it may hold spaces and `=`."""
    # Blanking quoted text keeps what it holds from being taken for keys.
    keys = list(_KEY.finditer(re.sub(r'"[^"]*"', lambda quoted: '"' * len(quoted[0]), line)))
    pairs: dict[str, str] = {}
    for key, following in zip(keys, [*keys[1:], None], strict=False):
        # Free text such as a node's Reason comes last, so the first use of a key is the real one.
        pairs.setdefault(key[1], line[key.end() : following and following.start()].strip().strip('"'))
    return pairs


def records(text: str, first_key: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The records of `scontrol show`, with or without --oneliner, and the line on which each starts."""
    start, record = 0, None
    for number, line in enumerate(text.splitlines(), start=1):
        pairs = key_values(line)
        if next(iter(pairs), None) == first_key and line.lstrip().startswith(first_key):
            if record is not None:
                yield start, record
            start, record = number, pairs
        elif record is not None:
            record = pairs | record
    if record is not None:
        yield start, record


def parse_amount(text: str) -> float:
    """A count such as `8` or `2K`, where K is 1,024. NaN if unset."""
    if is_unset(text):
        return math.nan
    match = _AMOUNT.fullmatch(text)
    if match is None:
        raise ValueError("has an amount that is not like 8 or 32G; check the order of the columns")
    return float(match[1]) * _UNITS[match[2].upper()]


def parse_gibibytes(text: str) -> float:
    """Memory, which is in MiB where it has no unit."""
    if re.fullmatch(r"\d+\.\d{3}", text):
        raise ValueError("is ambiguous, as the point could separate thousands; write whole MiB")
    return parse_amount(text + "M" if text[-1:].isdigit() else text) / _UNITS["G"]


def parse_tres(text: str) -> dict[str, float]:
    """`cpu=8,mem=32G,gres/gpu:a100=2`, by name in lower case. `mem` is in GiB."""
    if is_unset(text):
        return {}
    parts = [part.partition("=") for part in text.lower().replace(" ", "").split(",")]
    if not all(equals for _, equals, _ in parts):
        raise ValueError("is not a list such as cpu=8,gres/gpu=1,mem=32G; check the order of the columns")
    return {name: parse_gibibytes(amount) if name == "mem" else parse_amount(amount) for name, _, amount in parts}


def parse_gres(text: str) -> dict[str, float]:
    """`gpu:a100:4(S:0-1),shard:16` under the names that `parse_tres` uses: `gres/gpu:a100` and `gres/shard`."""
    if is_unset(text):
        return {}
    bare = re.sub(r"\([^()]*\)", "", text.lower()).replace(" ", "")
    # Older accounting records say what a request is for, and may give a resource's number in place of its name.
    bare = re.sub(r"\bper_(?:node|job|task|socket):", "", bare)
    bare = re.sub(r"(?<![^,])(\d{6,}):", lambda number: "gpu:" if number[1] == _GPU_NUMBER else "other:", bare)
    if re.search(r"[()]|\+$|:$", bare):
        raise ValueError("is cut short; widen the column, or export with a delimiter and no widths")
    amounts: dict[str, float] = {}
    for item in filter(None, bare.split(",")):
        if not re.fullmatch(r"[a-z][\w./:=+-]*", item, re.ASCII):
            raise ValueError("is not a list such as gpu:a100:4,shard:16; check the order of the columns")
        words = [word for word in re.split("[:=]", re.sub("^gres[:/]", "", item)) if word != "no_consume"]
        count = parse_amount(words.pop()) if len(words) > 1 and _AMOUNT.fullmatch(words[-1]) else 1.0
        name = "gres/" + ":".join(words)
        amounts[name] = amounts.get(name, 0.0) + count
    return amounts


def by_type(amounts: dict[str, float], resource: str = "gpu") -> dict[str, float]:
    """The typed entries of one generic resource, as in {"a100": 2}."""
    prefix = f"gres/{resource}:"
    return {name.removeprefix(prefix): count for name, count in amounts.items() if name.startswith(prefix)}


def tres_total(amounts: dict[str, float], resource: str = "gpu") -> float:
    """In a TRES list `gres/gpu` is the total, which the typed entries only break down."""
    return amounts.get(f"gres/{resource}", sum(by_type(amounts, resource).values()))


def gres_total(amounts: dict[str, float], resource: str = "gpu") -> float:
    """In a GRES list, typed and untyped entries are different devices."""
    return amounts.get(f"gres/{resource}", 0.0) + sum(by_type(amounts, resource).values())


def parse_duration(text: str, bare_unit: float = 60.0) -> float:
    """Seconds from `M:S`, `H:M:S`, `D-H`, `D-H:M` or `D-H:M:S`; a bare number counts `bare_unit` seconds.

    NaN if unset, and infinite if unlimited.
    """
    if is_unset(text):
        return math.nan
    if text.casefold() == "infinite":
        return math.inf
    if re.fullmatch(r"\d+-\d+(:\d+)?", text):
        return parse_seconds(text + ":0" * (2 - text.count(":")), ".")
    if ":" not in text:
        return parse_number(text, ".") * bare_unit
    minutes, _, seconds = text.partition(":")
    if minutes.isdecimal() and ":" not in seconds:
        return int(minutes) * 60 + parse_seconds("0:0:" + seconds, ".")
    return parse_seconds(text, ".")


def parse_time(text: str) -> float:
    """Seconds since 1970, taking UTC where no zone is given. NaN if unset."""
    if is_unset(text):
        return math.nan
    if text.isdecimal():
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"is not a time such as 2024-01-31T13:45:00; {TIME_FORMAT_ADVICE}") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def parse_constraint(text: str) -> str:
    """A `--constraint` as an OR of ANDs, such as `a&b|c`. Slurm reads from left to right, without precedence.

    Brackets and counts speak of a job's nodes together. Here each node may have any of the features they list.
    """
    if is_unset(text):
        return ""
    if "*" in text:
        text = re.sub(r"\[[^\]]*\]", lambda group: re.sub(r"(\*\d+)\s*[&,]", r"\1|", group[0]), text)
    tokens = [token for token in _FEATURE_TOKEN.findall(text) if not re.fullmatch(r"\*\d+", token)]
    try:
        choices = _choices(iter(tokens), closing="")
    except RecursionError:
        raise ValueError(_BAD_CONSTRAINT) from None
    return "|".join(sorted("&".join(sorted(choice)) for choice in choices))


def _choices(tokens: Iterator[str], closing: str) -> set[frozenset[str]]:
    choices = _operand(tokens)
    while (operator := next(tokens, "")) != closing:
        if operator not in ("&", ",", "|"):
            raise ValueError(_BAD_CONSTRAINT)
        right = _operand(tokens)
        choices = choices | right if operator == "|" else {mine | theirs for mine in choices for theirs in right}
        if len(choices) > MAX_CHOICES:
            raise ValueError(f"allows more than the limit of {MAX_CHOICES} sets of features; simplify it")
    return choices


def _operand(tokens: Iterator[str]) -> set[frozenset[str]]:
    token = next(tokens, "")
    if token in ("(", "["):
        return _choices(tokens, ")" if token == "(" else "]")
    if token in ("", "&", "|", ",", ")", "]", "*"):
        raise ValueError(_BAD_CONSTRAINT)
    return {frozenset([token])}
