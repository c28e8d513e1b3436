"""Checks on where a command will write, made before it does any work."""

from pathlib import Path

from soroush_sched.errors import InputError


def check_output(out: Path | None, *inputs: Path | str | None) -> None:
    if out is None:
        return
    if out.exists() and any(each and Path(each).exists() and out.samefile(each) for each in inputs):
        raise InputError(f"{out} is an input of this command; write to another file")
    if out.suffix.lower() in (".xls", ".xlsx", ".ods"):
        raise InputError(f"cannot write a workbook as {out}; name a .csv file, which spreadsheets open")
    if out.is_file() or not out.exists():  # and so not a pipe or a device
        from soroush_sched.files.text import check_writable

        check_writable(out.parent, out)


def trace_format(given: str | None, out: Path | None) -> str:
    """Gavel's traces end in .trace, and ours in anything else."""
    return given or (
        "gavel" if out is not None and ".trace" in out.suffixes[-2:] and ".csv" not in out.suffixes else "csv"
    )
