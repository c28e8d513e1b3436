"""The main module while a Gavel script runs.

A forked worker inherits the added policies. A spawned one imports this module again as `__mp_main__`, and so
adds them itself before it defines the script's functions.
"""

import os
import sys
from pathlib import Path

from soroush_sched.errors import InputError
from soroush_sched.gavel.launcher import SCRIPT_VARIABLE, register_policies

if __name__ in ("__main__", "__mp_main__"):
    __file__ = sys.argv[0] = os.environ[SCRIPT_VARIABLE]
    try:
        register_policies(Path(__file__))
        # In this module's own namespace, because workers look up the script's functions in the main module.
        exec(compile(Path(__file__).read_bytes(), __file__, "exec"), globals())
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
