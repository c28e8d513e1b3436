"""Which soroush-sched this is. A version number alone would not tell a corrected copy from the one before it."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


@cache
def code_identity() -> str:
    """The version and a checksum of the source, as in `0.2.0+3f2a9c1b7d4e`. It is the same on every machine."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("[!.]*.py")):
        if "/." not in f"/{name}":  # editors and Jupyter keep copies in hidden folders
            digest.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{version('soroush-sched')}+{digest.hexdigest()[:12]}"
