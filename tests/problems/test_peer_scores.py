"""Summaries of the peers' kept runs, on a case worked out by hand."""

import pytest

from benchmarks.peers import records, scores


def test_best_setting_counts_only_whole_seeds_and_feasible_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "DATA", tmp_path)
    a, b = names = ["constrained/a", "constrained/b"]
    for name, setting, seed, gap, feasible in [
        (a, "30", 1, 0.01, True),
        (b, "30", 1, 0.04, True),
        (a, "30", 2, -0.5, False),
        (b, "30", 2, 1.0, True),
        (a, "100", 1, 0.001, True),
        (b, "100", 1, 10.0, True),
        (a, "100", 2, 1e-5, True),  # b has not had this seed
    ]:
        records.append(records.Record("nomad", name, 1e6, setting, seed, gap, feasible, 1e6, 0.0, "x 1"))
    best = scores.best("nomad", names, 1e6)
    assert (best.setting, best.seeds, best.feasible) == ("30", 2, 0.75)
    assert best.by_problem == pytest.approx({a: 0.01, b: 0.2})
    assert best.overall == pytest.approx(0.002**0.5)
    assert scores.best("nomad", [a], 1e6).overall == pytest.approx(1e-4)
    with pytest.raises(LookupError, match="no kept runs"):
        scores.best("nomad", names, 1e3)
