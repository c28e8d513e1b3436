"""The unit of a throughput table's figures, as a title, a header or a cell states it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

HOW_TO_STATE = "state the unit in the header, as in 'a100 (ms/step)' or 'a100 (steps/s)'"
_SECONDS_IN = {
    "ns|nanoseconds?": 1e-9,
    "us|µs|μs|usecs?|microseconds?": 1e-6,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "days?": 86400.0,
}
_TIME = "|".join(_SECONDS_IN)
_STEP = r"(?:train(?:ing)?[\s_-])?(?:steps?|it|its|iters?|iterations?|(?:mini-?)?batch(?:es)?|updates?)"
_ITEM = r"samples?|images?|imgs?|tok|toks|tokens?|examples?|seqs?|sequences?|sentences?|words?|frames?|items?|epochs?"
_ITEM += r"|quer(?:y|ies)|requests?|req"
_WORK = rf"{_STEP}|{_ITEM}"
_COUNT = r"(?:(?P<count>[1-9]\d{0,8}(?:,000)*k?|k|thousand)[\s_]*)?"
_THOUSANDS = r"(?:(?P<thousands>k|thousands?(?: of)?|1,?000)[\s_])?"
_PER = r"(?:\s*/\s*|[\s_-]*per[\s_-]*)"


def whole_words(pattern: str) -> re.Pattern[str]:
    """Unlike with `\\b`, an underscore parts words."""
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


# In a name, "steps_s" and "it_s" are rates, but "step_s" is a time.
_PER_TIME = (
    rf"(?:{_PER}{_COUNT}|(?<!step)(?<!iter)(?<!batch)_(?=sec)|(?:(?<=s)|(?<=it)|(?<=img)|(?<=tok))_(?=s))"
    rf"(?P<time>{_TIME})"
)
_RATE = whole_words(rf"{_THOUSANDS}(?P<work>{_WORK}){_PER_TIME}")
_ANY_RATE = whole_words(rf"{_THOUSANDS}(?P<work>{_WORK}|[a-z]{{2,20}}?(?=\s*/|[\s_]per)){_PER_TIME}")
_EACH_GPU = re.compile(
    rf"(?:(?<![^\W_])(?:{_TIME}|throughput|fps)){_PER}(?:gpu|device|worker)(?![a-z]|[\s_-]*(?:type|model))"
    r"|per[\s_-]gpu[\s_-](?!type|model)",
    re.IGNORECASE,
)
_TIME_PER_WORK = whole_words(rf"(?P<time>{_TIME})(?:{_PER}|_| each | a | for ){_COUNT}(?P<work>{_WORK})")
_WORK_TIMED = whole_words(rf"(?:(?:times?|duration|latency){_PER}|(?<!each )time for ){_COUNT}(?P<work>{_WORK})")
_SHORT_RATE = whole_words("fps|ips|sps|qps|tps|wps")
# Outside a header, a lone "s" or "ms" is a unit only in brackets, after "in", or as the whole text.
_LONE_TIME = re.compile(
    rf"(?:[(\[,:] ?|\bin |\b(?:times?|latency|are) |^ ?)(?P<time>{_TIME})"
    r"(?= ?(?:[()\],.;]|$)| (?:on|for|by)\b|(?:(?<=ms)|(?<=milliseconds)) )",
    re.IGNORECASE | re.MULTILINE,
)
_TIME_IN_HEADER = re.compile(
    rf"(?:(?<![^\W_])(?P<work>{_WORK}))?[\s_-](?P<time>{_TIME})(?<!min)(?<![\s_-]h)(?=$|[\s_])", re.IGNORECASE
)
_TIME_OF_WORK = whole_words(rf"(?P<work>{_WORK})[\s_-]*(?:times?|latency|duration)|per[\s_-](?P<alone>{_WORK})")
_TIME_OF_RUN = whole_words(
    r"(?:total|train(?:ing)?|wall(?:[\s_-]?clock)?|run|elapsed|completion)[\s_-]*times?|time[\s_-]to[\s_-]\w+|jct"
)
_LATENCY = whole_words("latency|latencies|timings?")
_LOWER_IS_BETTER = whole_words("(?:lower|smaller|less) is (?:better|faster)")
# Prose has quantities, as in "loading takes 5 ms per step", plurals, as in "GPU(s)", and other senses of these words.
_NOT_THE_UNIT = re.compile(
    rf"(?<![\w.-])(?<!per )(?<!size )(?<!batch )(?<!table )(?!20\d\d )\d[\d.,]* ?(?:{_TIME}|{_WORK})(?:{_PER}| for )\w+"
    rf"|\b(?:total|run|elapsed) ?time(?::| was)? \d[\d.]* ?(?:{_TIME})\b"
    r"|(?<=[a-z])(?<!time)(?<!step)(?<!latency)\(s\)|\b(?:cuda|onnx|container) runtime|\b(?:low|network)[ -]latency"
    # A remark on where the figures came from, as in "converted from ms/step" or "1 / step time".
    r"|(?:\b(?:(?:converted|derived|computed|calculated) from|(?:inverse|reciprocal) of)|(?<![\w.])1 ?/(?! ?\d))"
    rf" ?\(?(?:(?:{_TIME}){_PER}(?:{_WORK})|(?:{_WORK}){_PER}(?:{_TIME})|(?:{_WORK}) times?(?: in (?:{_TIME}))?)\b",
    re.IGNORECASE,
)
_TIME_WORD = whole_words("times?|duration")
_RATE_WORD = whole_words("throughputs?|tput|thpt|thrpt|higher is better")
_NOISE = whole_words(r"mean|avg|average|median|measured|speed|perf|performance|rate|value|result|in|train|training")


class Unit(NamedTuple):
    is_time: bool
    seconds: float | None = None  # in the unit of time, if one is named
    work: str = ""  # "step", another thing such as "images", "run" for a whole job, or blank if it is not said
    each_gpu: bool = False

    def per_second(self, figure: float) -> float:
        seconds = self.seconds or 1.0
        if not self.is_time:
            return figure / seconds
        return 1 / seconds / figure if figure else 0.0


def stated_units(text: str, header: bool = False) -> list[Unit]:
    """The units in `text`, of the most definite sort that it has. There are several only if they disagree."""
    text = re.sub(r"[^\S\n]+", " ", text)
    if not header:
        text = _NOT_THE_UNIT.sub(" ", text)
    each_gpu = bool(_EACH_GPU.search(text))
    rates = (_ANY_RATE if header else _RATE).finditer(text)
    units = []
    for each in rates:
        seconds = _seconds(each) * _count(each) / (1000 if each["thousands"] else 1)
        units.append(Unit(False, seconds, _work(each["work"]), each_gpu))
    units += [Unit(True, _seconds(each) / _count(each), _work(each["work"])) for each in _TIME_PER_WORK.finditer(text)]
    if units:
        return list(dict.fromkeys(units))
    if short := _SHORT_RATE.search(text):
        return [Unit(False, 1.0, f"what {short[0]} counts", each_gpu)]

    timed = _WORK_TIMED.search(text)
    of_work = timed or _TIME_OF_WORK.search(text)
    work = _work(of_work["work"] or of_work["alone"]) if of_work else "run" if _TIME_OF_RUN.search(text) else ""
    count = _count(timed) if timed else 1
    if lone := [*_LONE_TIME.finditer(text), *(_TIME_IN_HEADER.finditer(text) if header else ())]:
        return list(
            dict.fromkeys(
                Unit(True, _seconds(each) / count, work or _work(each.groupdict().get("work") or "")) for each in lone
            )
        )
    if (of_work and of_work["work"]) or _LOWER_IS_BETTER.search(text):
        return [Unit(True, None, work)]
    if _RATE_WORD.search(text):
        return [Unit(False, each_gpu=each_gpu and header)]
    if work == "run" or _LATENCY.search(text) or (header and _TIME_WORD.search(text)):
        return [Unit(True, None, work)]
    return []


def time_named_in(text: str) -> str | None:
    """A unit of time that is not part of a quantity such as "60 seconds", for text in which no unit was found."""
    named = re.search(
        r"(?i)(?<!\d )\b(?:ms|msecs?|secs?|(?:milli|micro)?seconds|minutes|hours)\b", _NOT_THE_UNIT.sub(" ", text)
    )
    return named[0] if named else None


def without_unit(text: str) -> str:
    """What else a header says, such as `A100` in `A100 step time (ms)`. Blank if it only names a measure."""
    rest = re.sub(rf"(?i){_PER}(?:gpu|device|worker)(?![a-z])", " ", text) if _EACH_GPU.search(text) else text
    for pattern in (_ANY_RATE, _TIME_PER_WORK, _SHORT_RATE, _TIME_IN_HEADER, _WORK_TIMED, _TIME_OF_WORK, _TIME_OF_RUN):
        rest = pattern.sub("", rest)
    rest = _LONE_TIME.sub(lambda lone: lone[0][0] if lone[0][0] in "([" else "", rest)
    for pattern in (_LATENCY, _LOWER_IS_BETTER, _TIME_WORD, _RATE_WORD, _NOISE):
        rest = pattern.sub("", rest)
    return text if rest == text else re.sub(r"[(\[][\s,;_-]*[)\]]|[↑↓]", "", rest).strip(" _-,:/")


def combined(units: Sequence[Unit]) -> Unit | None:
    """One unit from those of a cell, its header and the title, in that order. None if they leave it in doubt."""
    if not units:
        return Unit(False)
    if units[0].seconds is None and len({unit.is_time for unit in units}) > 1:
        return None
    alike = [unit for unit in units if unit.is_time == units[0].is_time]
    definite = next((unit for unit in alike if unit.seconds), alike[0])
    work = next((unit.work for unit in alike if unit.work), "")
    return definite._replace(work=work, each_gpu=definite.each_gpu or units[0].each_gpu)


def _seconds(match: re.Match[str]) -> float:
    return next(size for names, size in _SECONDS_IN.items() if re.fullmatch(names, match["time"], re.IGNORECASE))


def _count(match: re.Match[str]) -> int:
    """As in "per 100 steps" or "per 1k steps"."""
    count = (match["count"] or "").lower()
    return int(re.sub(r"\D", "", count) or 1) * (1000 if count.endswith(("k", "thousand")) else 1)


def _work(word: str) -> str:
    if not word:
        return ""
    if re.fullmatch(_STEP, word, re.IGNORECASE):
        return "step"
    stem = word.lower().removesuffix("s")
    return {"img": "image", "tok": "token", "seq": "sequence", "query": "querie"}.get(stem, stem) + "s"
