"""A policy's own modules travel with it and count in its key."""

import pickle
import shutil
import sys

import pytest

import soroush_sched as ss
from soroush_sched.experiments.sweep.portable import portable_policy
from soroush_sched.policies.neighbours import importing_from

LIBRARY = {
    "helper.py": "from tools.rules import SHARE\n\ndef share():\n    return SHARE\n",
    "tools/rules/__init__.py": "from .numbers import SHARE\n",
    "tools/rules/numbers.py": "import math\nSHARE = 0.25\n",
    "unused.py": "",
}
POLICIES = {
    "module": "import helper\n\ndef even(now):\n    return helper.share()\n",
    "function": "from helper import share\n\ndef even(now):\n    return share()\n",
    "constant": "from tools.rules.numbers import SHARE\n\ndef even(now):\n    return SHARE\n",
    "late": "def even(now):\n    import helper\n    return helper.share()\n",
    "partial": "import functools, helper\ndef f(now, by): return by()\neven = functools.partial(f, by=helper.share)",
}


@pytest.fixture
def study(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    for name, text in LIBRARY.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.syspath_prepend(folder)
    yield folder
    forget_modules()


def forget_modules():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("helper", "tools", "mine")]:
        del sys.modules[name]


def answer_elsewhere(portable, study):
    shutil.rmtree(study)
    forget_modules()
    with importing_from(portable.neighbours):
        return pickle.loads(portable.pickled).allocate(None)


@pytest.mark.parametrize("name", ["{study}/mine.py:even", "mine:even", "{study}/mine.py:even@leases"])
@pytest.mark.parametrize("use", POLICIES)
def test_a_named_policy_follows_edits_to_what_it_imports_and_needs_no_files(study, name, use):
    (study / "mine.py").write_text(POLICIES[use])
    name = name.format(study=study)
    before = portable_policy(name)
    (study / "unused.py").write_text("# edited")
    assert portable_policy(name).digest == before.digest
    (study / "tools/rules/numbers.py").write_text("SHARE = 0.5\n")
    after = portable_policy(name)
    assert after.digest != before.digest and answer_elsewhere(after, study) == 0.5


@pytest.mark.parametrize("use", ["module", "function", "late"])
def test_so_does_one_from_a_notebook(study, use):
    cell = {"__name__": "__main__"}
    exec(POLICIES[use], cell)
    before = portable_policy(cell["even"])
    (study / "tools/rules/numbers.py").write_text("SHARE = 0.5\n")
    after = portable_policy(cell["even"])
    assert after.digest != before.digest and answer_elsewhere(after, study) == 0.5


def test_installed_and_compiled_packages_stay_behind(study):
    (study / "tools/__init__.py").touch()
    (study / "tools/fast.so").touch()
    (study / "mine.py").write_text("import json, numpy, soroush_sched\n" + POLICIES["module"])
    assert list(portable_policy(f"{study}/mine.py:even").neighbours) == ["helper"]


def test_a_broken_neighbour_is_refused_before_the_start(study):
    (study / "mine.py").write_text(POLICIES["late"])
    (study / "helper.py").write_text("def share(:\n")
    with pytest.raises(ss.InputError, match=r"imports .*helper\.py, which has an error"):
        portable_policy(f"{study}/mine.py:even")


def test_each_mechanism_has_its_own_digest(study):
    (study / "mine.py").write_text(POLICIES["late"])
    names = [
        policy + mechanism for policy in ("fifo", f"{study}/mine.py:even") for mechanism in ("", "@leases", "@batch")
    ]
    assert len({portable_policy(name).digest for name in names}) == 6
