"""The guides run as they are written, and their output is what the commands print."""

import re
import shutil
from pathlib import Path

import pytest

import soroush_sched as ss
from tests.conftest import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")])
RUNNABLE = ["README.md", "docs/replay.md", "examples/cpu_bottleneck/README.md"]
RUNNABLE_PYTHON = ["README.md", "docs/allocators.md", "docs/policies.md", "docs/simulator.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def figures(text):
    """The words of a table, without its rules and the last column of results, which is a time."""
    is_results = "JCT" in text
    lines = [line.split() for line in text.splitlines() if not line.startswith("─")]
    return [line[:-1] if is_results else line for line in lines if line]


@pytest.mark.parametrize("page", RUNNABLE)
def test_commands(page, command):
    shutil.copytree(ROOT / "examples", "examples")
    for block in blocks(page, "sh"):
        for line in re.findall(r"^soroush-sched (.*)", block.replace("\\\n", ""), re.MULTILINE):
            assert command(line)[0] == 0, line
    shown = re.findall(r"^\$ (\S+) (.*)\n((?:[^$].*\n|\n)*)", "".join(blocks(page, "console")), re.MULTILINE)
    assert shown
    for program, line, expected in shown:
        printed = Path(line).read_text() if program == "cat" else command(line)[1]
        if page == "README.md":  # its run is long enough for a solver's last digits to move the figures
            assert [row[:2] for row in figures(printed)] == [row[:2] for row in figures(expected)]
        else:
            assert figures(printed) == figures(expected), line


@pytest.mark.parametrize("page", RUNNABLE_PYTHON)
def test_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(block, namespace)
    assert namespace["ss"] is ss


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_api_page_lists_the_public_names():
    listed = re.findall(r"^\| `ss\.(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ss.__all__) and all(getattr(ss, name) for name in listed)
