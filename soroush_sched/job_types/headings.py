"""What a header of a throughput table names: a GPU type, a number of workers, a measure, or something else."""

import re
import unicodedata
from typing import NamedTuple

from soroush_sched.job_types.gpus import looks_like_gpu
from soroush_sched.job_types.units import Unit, stated_units, without_unit

_PROPERTIES = """
    batch batchsize bs bsz gbs mbs microbatch minibatch accum accumulation seq seqlen sequence len length context ctx
    tokens samples images steps iters iterations epoch epochs warmup size resolution res dim dims width depth height
    layers heads hidden vocab embedding experts channels classes param params parameters weights lr learning momentum
    decay dropout optimizer seed precision dtype bits amp tp pp dp parallel parallelism rank stage nodes threads
    cpus vcpus cores mem memory ram vram hbm disk storage bandwidth kb mb gb tb mib gib bytes flops gflops tflops macs
    gmacs mfu hfu util utilization utilisation efficiency scaling speedup ratio vs relative percent pct watts power
    tdp energy joules kwh temp temperature clock mhz ghz price cost usd eur dollars accuracy acc loss ppl perplexity
    bleu score year date timestamp version driver cuda commit framework dataset id idx index unnamed run runs trial
    trials repeat repeats rep count std stdev stddev sd var variance err error stderr ci min max priority weight note
    notes comment comments remarks status source owner user team top1 top5 f1 p50 p90 p95 p99 % $
"""
_QUALIFIERS = """
    num n no nr number of per total global local micro mini peak used gpu gpus cpu device node host model job data
    input output image img grad gradient trainable train val test eval tensor pipeline zero loader dataloader workers
    release released hour hourly hr h k m b g w million millions billion billions top
"""
_PROPERTY_WORDS, _QUALIFIER_WORDS = frozenset(_PROPERTIES.split()), frozenset(_QUALIFIERS.split())
_COUNTS_SOMETHING = re.compile(
    r"^(?:num|n|number|d|#)[\s_]|^gpus.per.|[\s_](?:size|len|length|count|id|dim|rate|ratio|version)$"
)
_WORKERS_FIRST = re.compile(r"([1-9]\d{0,5})\s*(?:[x×](?![a-z]{3}\b)[\s_]*(.*)|[\s_-]*(?:gpus?|workers?)|)", re.I)
_WORKERS_LAST = re.compile(r"(.+?)(?:[\s_]+x|\s*×)\s*([1-9]\d{0,5})", re.I)


class Heading(NamedTuple):
    text: str
    name: str  # without the unit; blank if the header only names a measure, as `throughput` does
    unit: Unit | None
    is_gpu: bool = False  # known to be, whatever its words suggest

    @classmethod
    def of(cls, text: str, is_gpu: bool = False) -> "Heading":
        if is_gpu:
            return cls(text, text, None, is_gpu)
        plain = unicodedata.normalize("NFKC", text)  # for full-width brackets
        units = stated_units(plain, header=True)
        name = without_unit(plain) if units else without_unit(text)
        # Words such as "speed" may be part of a name, as in high_speed.
        if name and not units and not looks_like_gpu(name):
            name = text
        # Of "ms/step (it/s)", nothing tells which the figures are.
        return cls(text, name, units[0] if len(units) == 1 else Unit(True) if units else None)

    @property
    def is_time(self) -> bool:
        return self.unit is not None and self.unit.is_time

    @property
    def is_rate(self) -> bool:
        return self.unit is not None and not self.unit.is_time

    @property
    def may_end_in_name(self) -> bool:
        """Whether the unit could be the end of a name, as in `vit_s` or `a100_us`."""
        return bool(re.fullmatch(rf"{re.escape(self.name)}[\s_-]u?s", self.text, re.IGNORECASE))

    @property
    def is_property(self) -> bool:
        """Whether the column describes the job or the GPU, as `batch_size` and `A100 memory (GB)` do."""
        if self.is_gpu:
            return False
        name = re.sub(r"\d+[\s_-]*gi?b\b", "", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name).lower())
        words = re.findall(r"[^\W_]+|[%$]", name)
        gpus = [word for word in words if looks_like_gpu(word) and word not in _PROPERTY_WORDS]
        if len(gpus) == 2 and "/" in name:
            return True
        if self.unit == Unit(False, 1.0, "step") and not gpus and len(words) == 1:
            return False  # a speed, as in "power (steps/s)"
        others = [word for word in words if word not in gpus and not word.isdigit()]
        if not _PROPERTY_WORDS.isdisjoint(others) and set(others) <= _PROPERTY_WORDS | _QUALIFIER_WORDS:
            return True
        return not gpus and bool(_COUNTS_SOMETHING.search(name))


def split_workers(name: str) -> tuple[str, int | None]:
    """The GPU type and the workers in `8xA100`, `A100 x8`, `8 GPUs` or `8`. Either may be missing."""
    name = " ".join(name.split())
    if first := _WORKERS_FIRST.fullmatch(name):
        return first[2] or "", int(first[1])
    if last := _WORKERS_LAST.fullmatch(name):
        return last[1], int(last[2])
    return name, None
