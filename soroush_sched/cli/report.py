"""`soroush-sched report`: one HTML page from saved results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from soroush_sched.cli.console import tell
from soroush_sched.cli.outputs import check_output
from soroush_sched.cli.run_options import flag
from soroush_sched.errors import InputError

if TYPE_CHECKING:
    from soroush_sched.reports.sources import Results

ReportFile = Annotated[Path | None, flag(None, "Also write an HTML page with plots.", "--report")]


def report(
    folders: Annotated[
        list[Path], typer.Argument(help="Folders that simulate, compare or sweep saved.", show_default=False)
    ],
    out: Annotated[Path, flag(None, "The page. By default report.html.", "--out", "-o")] = Path("report.html"),
    plots: Annotated[Path | None, flag(None, "Also save each plot in this folder.", "--plots")] = None,
    plot_format: Annotated[str | None, flag(None, "png (the default), svg or pdf.", "--plot-format")] = None,
) -> None:
    """Turn saved results into one self-contained HTML page."""
    check_report_file(out)
    if plot_format is not None and plots is None:
        raise InputError("--plot-format is for separate files; name their folder with --plots")
    save_report(folders, out, plots, (plot_format or "png").lower())


def check_report_file(path: Path | None) -> None:
    """Before any run, and so that a slip cannot put a page in the place of a trace."""
    if path is not None and (path.suffix.lower() not in (".html", ".htm") or path.is_dir()):
        raise InputError(f"cannot write the report to {path}; name a file that ends in .html")
    check_output(path)


def save_report(results: "Results", path: Path, plots: Path | None = None, plot_format: str = "png") -> None:
    from soroush_sched.reports.page import write_report

    write_report(results, path, plots=plots, plot_format=plot_format)
    tell(f"Wrote {path}" + (f", and its plots to {plots}" if plots else ""))
