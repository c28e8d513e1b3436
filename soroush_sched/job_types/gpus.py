"""Today's GPUs: how fast each is beside a V100, and which one a name from Slurm or Kubernetes means.

docs/job-types.md gives the sources of the figures, their error, and which of them are extrapolated.
"""

import re
from typing import NamedTuple


class Model(NamedTuple):
    """The first four are times the speed of a V100, on batches that fill the GPU."""

    convolution: float
    transformer: float
    recurrent: float
    recommendation: float
    sync_cost: float  # of an exchange between a server's GPUs, where PCIe 3 has 1 and the V100's NVLink 0.4


MODELS = {
    "t4": Model(0.35, 0.35, 0.39, 0.41, 1),
    "a10": Model(0.95, 1.7, 1.6, 0.91, 0.5),
    "l40s": Model(1.7, 4.5, 3.4, 1.7, 0.5),
    "rtx4090": Model(2.0, 3.3, 3.5, 1.8, 0.5),
    "a100": Model(2.9, 5.7, 5.4, 2.9, 0.2),
    "h100": Model(5.1, 10, 10, 6.7, 0.13),
    "h200": Model(6.1, 12, 12, 8.5, 0.13),
    "b200": Model(8.0, 20, 18, 11, 0.07),
}
"""A bare name means the fastest form: SXM, with the most memory."""

_MEMORY_GB = {
    "k80": (11, 12, 24),
    "p100": (12, 16),
    "v100": (16, 32),
    "t4": (15, 16),
    "a10": (23, 24),
    "l40s": (45, 46, 48),
    "rtx4090": (24,),
    "a100": (40, 80),
    "h100": (80, 94, 96),
    "h200": (140, 141, 144),
    "b200": (180, 192),
}
KNOWN_GPUS = tuple(_MEMORY_GB)
_PCIE_SPEED = {"a100": 0.94, "h100": 0.6}
_A100_40GB_SPEED = 0.86
_A100_40GB_PROFILES = {("1", "5"), ("2", "10"), ("3", "20"), ("4", "20"), ("7", "40")}  # slices and GB
_MIG_SLICES = 7
_HAVE_MIG = ("a100", "h100", "h200", "b200")

# A model is a whole word, or joined to its details, so that neither the A10 is found in A10G nor the T4 in T400.
_MAKER = r"nvidia|tesla|geforce|rtx|gpu"
_DETAIL = r"sxm\d?|pcie|nvl|hbm\de?|m[1-9]\d+|[1-9]\d+(?:gb|gib|gi|g)"
_NAMES = "|".join(name.removeprefix("rtx") for name in KNOWN_GPUS)
_MODEL_WORD = re.compile(rf"(?:{_MAKER})*({_NAMES})((?:{_DETAIL})*)")
_MEMORY = re.compile(r"m?(\d\d+|\d(?=g))(?:gb|gib|gi|g)?")  # a bare digit is more likely a count
_MIG_PROFILE = re.compile(r"(?<![a-z0-9])(?:mig[-_. ]?)?([12347])g(?:[-_.]?(\d+)gb?)?(?:[+.]me)?(?![a-z0-9])")
_GPU_WORD = re.compile(
    r"(?:[abhklmptv]|mi|gh|gb|rx)\d{2,4}[a-z]{0,2}|[al][24]|[1-7]0[5-9]0(?:ti)?|nvidia|tesla|geforce|quadro|amd|radeon"
    r"|(?:rtx|gtx|titan|tpu|gaudi|trainium|trn|ascend)(?:[a-z]?\d+[a-z]*|[a-z]{0,3})"
)


class Gpu(NamedTuple):
    model: str
    factor: float = 1.0  # of the model's speed, for a slower form or a slice of it
    on_pcie: bool = False
    guess: str = ""  # what was assumed about the name, which the user should be told


def recognise(name: str) -> Gpu | None:
    """The GPU that a name such as `NVIDIA-A100-SXM4-80GB`, `a100_80g` or `h100_3g.40gb` means, if we know it."""
    name = re.sub(r"(?<=\d)[-_ ](?=gi?b\b)", "", name.lower())  # as in "80 GB"
    profile = _MIG_PROFILE.search(name)
    words = re.findall(r"[^\W_]+", _MIG_PROFILE.sub(" ", name))
    matches = [match for word in words if (match := _MODEL_WORD.fullmatch(word))]
    if len(matches) != 1 or ("mig" in words and profile is None):
        return None
    model = "rtx4090" if matches[0][1] == "4090" else matches[0][1]
    details = [word for word in words if word != matches[0][0] and not re.fullmatch(_MAKER, word)]
    details += re.findall(_DETAIL, matches[0][2])
    sizes = {detail: int(size[1]) for detail in details if (size := _MEMORY.fullmatch(detail))}
    if not set(sizes.values()) <= set(_MEMORY_GB[model]):
        return None  # sites name slices by their memory, as in a100_10gb, which does not say how fast they are
    if profile is not None and model not in _HAVE_MIG:
        return None  # t4_4g is a virtual GPU with 4 GB

    on_pcie = "pcie" in details or "nvl" in details
    factor = _PCIE_SPEED.get(model, 1.0) if on_pcie else 1.0
    if model == "a100" and (40 in sizes.values() or (profile and profile.groups() in _A100_40GB_PROFILES)):
        factor *= _A100_40GB_SPEED
    guesses = []
    if profile is not None:
        factor *= int(profile[1]) / _MIG_SLICES
        guesses.append(f"a slice with {profile[1]}/{_MIG_SLICES} of its speed")
    if "nvl" in details:
        guesses.append("as fast as its PCIe form" if model in _PCIE_SPEED else "as fast as its SXM form")
    if unknown := [word for word in details if word not in sizes and not re.fullmatch(_DETAIL, word)]:
        guesses.append(f"whatever {'-'.join(unknown)!r} means")
    return Gpu(model, factor, on_pcie, ", ".join(guesses))


def looks_like_gpu(name: str) -> bool:
    """Whether the name is a GPU's, if not one whose speed we know: `MI250X`, `L4` and `tpu_v4` are."""
    return bool(recognise(name)) or any(map(_GPU_WORD.fullmatch, re.findall(r"[^\W_]+", name.lower())))
