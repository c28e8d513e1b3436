"""Formats that have no reader, known by sight so that their refusal names them and the way forward."""

import re

from soroush_sched.errors import InputError
from soroush_sched.files.sheet import Sheet

_AS_CSV = "export it as a CSV and map its columns"
_FORMATS = {
    r"^(?:apiVersion: \S+\s*$|%YAML|(?:items|jobs|nodes|servers|meta):(?: !!\w+)?\s*^\s*(?:- |\w+:))": (
        "YAML; save it as JSON, as kubectl get nodes -o json and Slurm's --json do"
    ),
    r"\A(?:---\n|#.*\n)*- \w+: .*\n  \w+: ": f"a list in YAML; {_AS_CSV}",
    r"^Name: +\S+\s*^Roles:": "from kubectl describe; run kubectl get nodes -o json",
    r"^JobId=\d+ ": "from scontrol show jobs; run squeue --json for the queue, or sacct for the jobs that have ended",
    r"^Job Id: \S+\s*^\s+Job_Name = ": "from PBS's qstat -f; give its accounting log, from server_priv/accounting",
    r"^\s+(?:resources_available\.ncpus|ntype) = ": "from pbsnodes; list the servers in a CSV of name,gpu_type,gpus",
    r'^"JOB_(?:FINISH|NEW)" "': f"a log of LSF; {_AS_CSV}",
    r"^={20,}\s*^qname ": f"from Grid Engine's qacct; {_AS_CSV}",
    r"^(?:ClusterId|GlobalJobId) = ": f"a list of HTCondor's ClassAds; {_AS_CSV}",
    r"\A\s*<\?xml ": f"XML; {_AS_CSV}",
}
_OPENING = 20_000


def refuse_unread_format(sheet: Sheet) -> None:
    opening = re.sub(r"\r\n?", "\n", sheet.text[:_OPENING])
    # A log's cells may hold any text, so the search stops at its first row, or at a CSV's header.
    opening = re.split(r'(?:[|\t][^|\t\n]*){3}|\A[\w" ]+(?:[,;][\w" ]+)+\n', opening, maxsplit=1)[0]
    for signature, what in _FORMATS.items():
        if re.search(signature, opening, re.MULTILINE):
            raise InputError(f"{sheet.source} is {what}")
