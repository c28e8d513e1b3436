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


def words(text):
    """Those of a table, without its rules and the last column of results, which is a time."""
    lines = [line.split() for line in text.splitlines() if not line.startswith("─")]
    kept = [word for line in lines for word in (line[:-1] if "JCT" in text else line)]
    return [float(word.rstrip("%")) if re.fullmatch(r"[\d.]+%?", word) else word for word in kept]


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
        # A solver's last digits can break a tie the other way, which moves a simulation a little.
        tolerance = {"rel": 0.05, "abs": 0.5} if "JCT" in expected else {}
        near = [word if isinstance(word, str) else pytest.approx(word, **tolerance) for word in words(expected)]
        assert words(printed) == near, line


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
