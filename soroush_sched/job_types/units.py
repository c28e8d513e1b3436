"""The unit of a throughput table's figures, as a title, a header or a cell states it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_SECONDS_IN = {
    "us|µs|μs|usecs?|microseconds?": 1e-6,
    "ms|msecs?|millis|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
}
_TIME = "|".join(_SECONDS_IN)
_STEP = r"(?:train(?:ing)?[\s_-])?(?:steps?|it|its|iters?|iterations?|(?:mini-?)?batch(?:es)?|updates?)"
_ITEM = r"samples?|images?|imgs?|tok|toks|tokens?|examples?|seqs?|sequences?|sentences?|words?|frames?|items?|epochs?"
_ITEM += r"|quer(?:y|ies)|requests?|req"
_WORK = rf"{_STEP}|{_ITEM}"
_PER = r"(?:\s*/\s*|[\s_-]*per[\s_-]*)"


def whole_words(pattern: str) -> re.Pattern[str]:
    """Unlike with `\\b`, an underscore parts words."""
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])", re.IGNORECASE)


# In a name, "steps_s" and "it_s" are rates, but "step_s" is a time.
_PER_TIME = (
    rf"(?:{_PER}|(?<!step)(?<!iter)(?<!batch)_(?=sec)|(?:(?<=s)|(?<=it)|(?<=img)|(?<=tok))_(?=s))(?P<time>{_TIME})"
)
_RATE = whole_words(rf"(?P<work>{_WORK}){_PER_TIME}")
_ANY_RATE = whole_words(rf"(?P<work>{_WORK}|[a-z]{{2,20}}?(?=\s*/|[\s_]per)){_PER_TIME}")
_EACH_GPU = re.compile(
    rf"(?:(?<![^\W_])(?:{_TIME}|throughput|fps)){_PER}(?:gpu|device|worker)(?![a-z]|[\s_-]*(?:type|model))"
    r"|per[\s_-]gpu[\s_-](?!type|model)",
    re.IGNORECASE,
)
_TIME_PER_WORK = whole_words(rf"(?P<time>{_TIME})(?:{_PER}|_| each | a )(?:(?P<count>\d+)[\s_]*)?(?P<work>{_WORK})")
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
_TIME_OF_WORK = whole_words(
    rf"(?P<work>{_WORK})[\s_-]*(?:times?|latency|duration)|(?:times?|latency|duration){_PER}(?P<after>{_WORK})"
    rf"|per[\s_-](?P<alone>{_WORK})"
)
_TIME_OF_RUN = whole_words(
    r"(?:total|train(?:ing)?|wall(?:[\s_-]?clock)?|run|elapsed|completion)[\s_-]*times?|time[\s_-]to[\s_-]\w+|jct"
)
_LATENCY = whole_words("latency|latencies|timings?")
_LOWER_IS_BETTER = whole_words("(?:lower|smaller|less) is (?:better|faster)")
# Prose has quantities, as in "loading takes 5 ms per step", plurals, as in "GPU(s)", and other senses of these words.
_NOT_THE_UNIT = re.compile(
    rf"(?<![\w.-])(?<!per )(?<!size )(?<!batch )(?<!table )(?!20\d\d )\d[\d.,]* ?(?:{_TIME}|{_WORK}){_PER}\w+"
    r"|(?<=[a-z])(?<!time)(?<!step)(?<!latency)\(s\)|\b(?:cuda|onnx|container) runtime|\b(?:low|network)[ -]latency",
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
    units = [Unit(False, _seconds(each), _work(each["work"]), each_gpu) for each in rates]
    for each in _TIME_PER_WORK.finditer(text):
        units.append(Unit(True, _seconds(each) / max(float(each["count"] or 1), 1), _work(each["work"])))
    if units:
        return list(dict.fromkeys(units))
    if short := _SHORT_RATE.search(text):
        return [Unit(False, 1.0, f"what {short[0]} counts", each_gpu)]

    of_work = _TIME_OF_WORK.search(text)
    work = _work(next(filter(None, of_work.groups()))) if of_work else "run" if _TIME_OF_RUN.search(text) else ""
    if lone := [*_LONE_TIME.finditer(text), *(_TIME_IN_HEADER.finditer(text) if header else ())]:
        return list(
            dict.fromkeys(
                Unit(True, _seconds(each), work or _work(each.groupdict().get("work") or "")) for each in lone
            )
        )
    if (of_work and not of_work["alone"]) or _LOWER_IS_BETTER.search(text):
        return [Unit(True, None, work)]
    if _RATE_WORD.search(text):
        return [Unit(False, each_gpu=each_gpu and header)]
    if work == "run" or _LATENCY.search(text) or (header and _TIME_WORD.search(text)):
        return [Unit(True, None, work)]
    return []


def without_unit(text: str) -> str:
    """What else a header says, such as `A100` in `A100 step time (ms)`. Blank if it only names a measure."""
    rest = re.sub(rf"(?i){_PER}(?:gpu|device|worker)(?![a-z])", " ", text) if _EACH_GPU.search(text) else text
    for pattern in (_ANY_RATE, _TIME_PER_WORK, _SHORT_RATE, _TIME_IN_HEADER, _TIME_OF_WORK, _TIME_OF_RUN):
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


def _work(word: str) -> str:
    if not word:
        return ""
    if re.fullmatch(_STEP, word, re.IGNORECASE):
        return "step"
    stem = word.lower().removesuffix("s")
    return {"img": "image", "tok": "token", "seq": "sequence", "query": "querie"}.get(stem, stem) + "s"
