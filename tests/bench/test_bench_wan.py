from soroush_sched.allocators.methods import METHODS
from soroush_sched.bench import wan


def one_second(work, **_):
    work()
    return 1.0


def test_the_suite_reports_every_method_beside_the_claims(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(wan, "warm_seconds", one_second)
    rows = list(wan.wan_suite(None, quick=True))
    by_method = {row.work.partition(",")[0]: row for row in rows[:-1]}
    assert set(METHODS) <= set(by_method)
    assert all("synthetic WAN" in row.work for row in rows)
    assert by_method["exact"].measured.startswith("fairness 1.000, efficiency 1.000")
    assert "underflows" in by_method["one_shot"].measured
    assert (by_method["gb_paper"].target, by_method["gb_paper"].met) == ("paper: 4.5× SWAN's speed", False)
