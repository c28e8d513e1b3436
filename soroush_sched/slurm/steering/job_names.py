"""Find a job's type in its name or comment."""

import re
from collections.abc import Iterable

from soroush_sched.files.names import fold


class JobNames:
    """Case and punctuation do not matter, and the longest type wins: `resnet50-run3` is a `ResNet-50`."""

    def __init__(self, job_types: Iterable[str] = ()) -> None:
        self._by_letters = {fold(name): name for name in job_types if fold(name)}
        longest_first = sorted(self._by_letters, key=len, reverse=True)
        spellings = "|".join(r"[\W_]*".join(map(re.escape, letters)) for letters in longest_first)
        self._pattern = re.compile(rf"(?<![^\W_])(?:{spellings})(?![^\W_])")

    def job_type(self, text: str) -> str:
        """Blank if the text names none."""
        found = self._by_letters and text != "(null)" and self._pattern.search(text.casefold())
        return self._by_letters.get(fold(found[0]), "") if found else ""
