import csv
import io
import json
import math
import shutil

import numpy as np
import pytest

from dpmads_cli import minimize

CONSTRAINED = {"outputs": ["objective", "constraint"]}


@pytest.fixture
def compare(command):
    return lambda *options: json.loads(command("compare", "runs", "--json", *options).stdout)


@pytest.fixture
def four_runs(write_result):
    """The start is worth 8 and the optimum 0, so tolerance 0.25 is reached at x = 2."""
    write_result("a1", "dpmads", 1, [(10, 4.0), (100, 2.0), (1000, 0.08)])
    write_result("a2", "dpmads", 2, [(10, 6.0), (800, 0.8)])
    write_result("b1", "mpmads", 1, [(400, 0.8)], total=500)
    write_result("b2", "mpmads", 2, [(50, 4.0)], total=100)


def profile(compared, kind):
    return {p["variant"]: (pytest.approx(p["x"]), p["share"]) for p in compared["profiles"] if p["profile"] == kind}


def ranking(compared):
    return [row["variant"] for row in compared["table"]]


def test_table_and_profiles_worked_out_by_hand(four_runs, compare):
    compared = compare("--tolerance=0.25", "--budget=500", "--reference-sigma=0.1")
    first, second = compared["table"]
    assert (first["variant"], first["scored_by"], first["runs"]) == ("dpmads", "truth", 2)
    assert [first[f"value_{part}"] for part in ("q1", "median", "q3")] == pytest.approx([0.26, 0.44, 0.62])
    assert (second["value_median"], second["draws_median"], second["calls_median"]) == pytest.approx((2.4, 300, 1))
    # Seed 1 costs 100 against 400 draws; seed 2 costs 800 against never. One estimate at sigma 0.1 is 100 draws.
    assert profile(compared, "performance") == {"dpmads": ([1], [1]), "mpmads": ([4], [0.5])}
    assert profile(compared, "data") == {"dpmads": ([1, 8], [0.5, 1]), "mpmads": ([4], [0.5])}
    # At 500 draws dpmads stands at 2 and 6, mpmads at 0.8 and 4.
    assert profile(compared, "accuracy") == {
        "dpmads": ([math.log10(8 / 6), math.log10(4)], [1, 0.5]),
        "mpmads": ([math.log10(2), 1], [1, 0.5]),
    }


def test_the_reference_sigma_is_priced_by_the_measured_noise(write_result, compare):
    write_result("a", "auto", 1, [(10, 1.0, 1.0, 3.0), (20, 0.5, 0.5, 3.0)], precision={"sigma_per_draw": "estimate"})
    # Observations of 4 draws have a sigma of 3, so one draw has 6, and sigma 2 takes 9 draws.
    assert compare("--reference-sigma=2")["problems"][0]["reference_draws"] == pytest.approx(9)


def test_maximization_ranks_and_profiles_the_other_way(write_result, compare):
    problem = {"truth": "model.py:truth", "optimum": 16, "sense": "maximize"}
    write_result("a", "auto", 1, [(10, 9.0)], problem=problem)
    write_result("b", "dpmads", 1, [(10, 12.0), (30, 15.0)], problem=problem)
    for options in ([], ["--estimates"]):
        compared = compare("--tolerance=0.2", *options)
        assert [(row["variant"], row["value_median"]) for row in compared["table"]] == [("dpmads", 15), ("auto", 9)]
        assert [run["draws_to_0.2"] for run in compared["runs"]] == [None, 30]


@pytest.mark.parametrize("best", [{"confirmed": False}, {"value": 5.0, "sigma": 0.1}], ids=["raw", "confirmed"])
def test_a_lucky_estimate_wins_nothing(write_result, compare, best):
    noisy = [(k, 5 + k / 1000, 5.0, 2.0) for k in range(1, 100)]
    write_result("a", "auto", 1, [*noisy, (100, 4.9, -0.5, 2.0)], best=best, problem={})
    write_result("b", "dpmads", 1, [(5000, 1.0)], problem={})
    compared = compare("--tolerance=0.1")
    assert ranking(compared) == ["dpmads", "auto"]
    assert [run["draws_to_0.1"] for run in compared["runs"]] == [None, 5000]
    assert compared["problems"][0]["scored_by"] == "estimates"
    assert compared["problems"][0]["optimum"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("sigma", "doubtful"), [(0.5, True), (0.25, False)])
def test_a_lead_within_the_noise_is_pointed_out(write_result, command, sigma, doubtful):
    write_result("a", "dpmads", 1, [(10, 2.0, 1.0, sigma)])
    write_result("b", "mpmads", 1, [(10, 2.0, 2.0, 0.01)])
    table = command("compare", "runs", "--estimates").stdout
    assert table.splitlines()[2].split()[:4] == ["dpmads", "1", "1", str(sigma)]
    assert ("could explain the lead of dpmads over mpmads" in table) == doubtful
    assert "standard error" not in command("compare", "runs").stdout


def test_real_mads_reports_the_best_value_and_still_loses(tmp_path, compare):
    def bowl(x, sigma, seed):
        return float(x @ x + sigma * np.random.default_rng(seed).normal())

    for name, options in {"mads": {"algorithm.sigma": 3.0}, "dpmads": {}}.items():
        for seed in range(3):
            file = tmp_path / "runs" / f"{name}{seed}.json"
            minimize(
                bowl, [2, 2], None, name, max_draws=1e5, seed=seed, options=options | {"stop.confirm": 0}, output=file
            )
    compared = compare()
    assert min(compared["runs"], key=lambda run: run["reported"])["variant"] == "mads"
    assert ranking(compared) == ["dpmads", "mads"]


@pytest.mark.parametrize("options", [[], ["--estimates"]])
def test_an_infeasible_answer_comes_last(write_result, compare, command, options):
    write_result("a", "auto", 1, [(10, 0.1)], best={"feasible": False}, blackbox=CONSTRAINED)
    write_result("b", "dpmads", 1, [(99, 0.5)], blackbox=CONSTRAINED)
    compared = compare(*options)
    assert [(row["feasible"], row["value_median"]) for row in compared["table"]] == [(1, 0.5), (0, None)]
    assert [run["draws_to_0.1"] for run in compared["runs"]] == [None, 99]
    assert "1 (1 infeasible)" in command("compare", "runs", *options).stdout


@pytest.mark.parametrize("returned", ["x[0]", "x[0], 1 - x[0]"])
def test_the_truth_exposes_an_answer_that_only_seemed_feasible(write_result, compare, tmp_path, returned):
    (tmp_path / "model.py").write_text(f"def truth(x):\n    print('noise')\n    return {returned}\n")
    problem = {"truth": "model.py:truth", "optimum": 1}
    write_result("a", "auto", 1, [(10, 0.5)], blackbox=CONSTRAINED, problem=problem)
    write_result("b", "dpmads", 1, [(10, 1.5)], blackbox=CONSTRAINED, problem=problem)
    assert [(row["variant"], row["feasible"]) for row in compare()["table"]] == [("dpmads", 1), ("auto", 0)]


def test_an_infeasible_start_gives_way_to_the_worst_first_feasible_point(write_result, compare, tmp_path):
    (tmp_path / "model.py").write_text("def truth(x):\n    return x[0], 10 - x[0]\n")
    problem = {"truth": "model.py:truth", "optimum": 10}
    write_result("a", "auto", 1, [(10, 9.0), (20, 30.0), (30, 11.0)], blackbox=CONSTRAINED, problem=problem)
    write_result("b", "dpmads", 1, [(10, 14.0)], blackbox=CONSTRAINED, problem=problem)
    compared = compare("--tolerance=0.1")
    assert compared["problems"][0]["start"] == 30
    assert [run["draws_to_0.1"] for run in compared["runs"]] == [30, None]


def test_a_truth_that_has_moved(four_runs, command, tmp_path):
    (tmp_path / "model.py").rename(tmp_path / "elsewhere.py")
    done = command("compare", "runs")
    assert "model: estimates" in done.stdout
    assert "there is no file" in done.stderr and "--truth" in done.stderr
    assert "true values, from elsewhere.py:truth" in command("compare", "runs", "--truth=elsewhere.py:truth").stdout
    command("compare", "runs", "--truth=model.py:truth", status=2)


def test_a_project_moved_as_a_whole_keeps_its_truth(write_result, command, tmp_path):
    old = {"blackbox": {"directory": str(tmp_path / "gone")}, "output": {"path": str(tmp_path / "gone/runs/a.json")}}
    write_result("a", "auto", 1, [(10, 1.0)], **old)
    assert "true values" in command("compare", "runs").stdout


def test_estimates_runs_no_code_and_a_broken_truth_is_named(four_runs, command, tmp_path):
    (tmp_path / "model.py").write_text("open('ran', 'w').close()\ndef truth(x):\n    return 1 / 0\n")
    command("compare", "runs", "--estimates")
    assert not (tmp_path / "ran").exists()
    assert "ZeroDivisionError" in command("compare", "runs", status=2).stderr
    assert (tmp_path / "ran").exists()


def test_variants_and_problems_are_named_by_what_differs(write_result, compare):
    for seed, theta in enumerate([0.1, 0.1, 0.2]):
        write_result(
            f"a{seed}", "dpmads", seed, [(10, 1.0)], precision={"theta": theta}, blackbox={"workers": seed + 1}
        )
    write_result("b", "auto", 1, [(10, 2.0)])
    write_result("c", "auto", 1, [(10, 3.0)], blackbox={"python": "other.py:f"})
    assert [(row["problem"], row["variant"], row["runs"]) for row in compare()["table"]] == [
        ("model", "dpmads theta=0.1", 2),
        ("model", "dpmads theta=0.2", 1),
        ("model", "auto", 1),
        ("other", "auto", 1),
    ]


def test_runs_meet_those_of_the_same_seed_when_some_are_missing(write_result, compare):
    for seed, draws in {1: 10, 2: 200, 3: 3000}.items():
        write_result(f"a{seed}", "auto", seed, [(draws, 0.1)])
    write_result("b", "dpmads", 3, [(6000, 0.1)])
    assert profile(compare("--tolerance=0.1"), "performance")["dpmads"] == ([2], [1])


def test_every_bad_file_is_named_with_its_cause(write_result, command, tmp_path):
    good = write_result("good", "auto", 1, [(10, 1.0)])
    text = good.read_text()
    contents = {
        "cut": text[:200],
        "foreign": '{"name": "x"}',
        "newer": text.replace('"format": 1', '"format": 9'),
        "wide": text.replace('"x": [1.0]', '"x": [1.0, 2.0]'),
        "startless": text.replace('"x0"', '"y0"'),
    }
    for name, content in contents.items():
        (tmp_path / "runs" / f"{name}.json").write_text(content)
    (tmp_path / "empty").mkdir()
    errors = command("compare", "runs", "absent.json", "empty", status=2).stderr
    causes = ["cut.json: is damaged", "foreign.json: is not a dpmads result", "newer.json: has format 9"]
    causes += ["wide.json: is damaged", "startless.json: is damaged", "absent.json: cannot be read", "empty: holds no"]
    assert [cause for cause in causes if cause not in errors] == []
    assert "good.json" not in errors


def test_unfinished_runs_and_copies_are_pointed_out(write_result, command, tmp_path):
    file = write_result("a", "auto", 1, [(10, 1.0)])
    shutil.copy(file, tmp_path / "runs" / "copy.json")
    (tmp_path / "runs" / "b.journal.jsonl").touch()
    done = command("compare", "runs", file, "--json")
    assert "b.json is missing" in done.stderr and "copy.json is the same run" in done.stderr
    assert len(json.loads(done.stdout)["runs"]) == 1


def test_text_in_a_csv_stays_text(write_result, command):
    write_result("a", "auto", 1, [(10, -1.0)], blackbox={"python": "=cmd.py:f"}, problem={})
    (row,) = csv.DictReader(io.StringIO(command("compare", "runs", "--csv").stdout))
    assert (row["problem"], row["value_median"]) == ("'=cmd", "-1.0")


def test_the_output_folder_gets_tables_and_pictures_and_can_be_compared_again(four_runs, command, tmp_path):
    command("compare", "runs", "-o", "runs", "--format=svg", "--tolerance=1e-9", "--budget=500")
    for name in ("convergence", "performance", "data", "accuracy"):
        assert "mpmads" in (tmp_path / "runs" / f"{name}.svg").read_text()
    rows = {name: (tmp_path / "runs" / f"{name}.csv").read_text().count("\n") for name in ("table", "runs", "profiles")}
    assert rows == {"table": 3, "runs": 5, "profiles": 9}
    again = command("compare", "runs", "--json", "--tolerance=1e-9", "--budget=500").stdout
    assert again == (tmp_path / "runs" / "comparison.json").read_text()


@pytest.mark.parametrize(
    "options", ["--tolerance=1", "--budget=0", "--reference-sigma=nan", "--optimum=inf", "--csv --json", "-o a.png"]
)
def test_bad_options_are_named(four_runs, command, options):
    assert options.split()[0].split("=")[0] in command("compare", "runs", *options.split(), status=2).stderr


def test_a_sweep_over_a_limit_gives_one_table_and_a_curve(write_result, command, tmp_path):
    for limit in (0.25, 0.05, 0.1):
        problem = {"truth": "model.py:truth", "optimum": 9.9, "constraints": [f"loss <= {limit}"], "names": ["stock"]}
        best = {"constraints": [{"value": -0.01, "sigma": 0.001}]}
        write_result(
            f"a{limit}",
            "auto",
            1,
            [(10, 1 / 3 / limit)],
            problem=problem,
            best=best,
            blackbox={"outputs": ["objective", "loss"]},
        )
    _, header, *rows = command("compare", "runs", "-o", "out", "--format=svg").stdout.splitlines()
    assert header.split()[0] == "varied"
    assert [row.split("  ")[0] for row in rows] == [f"constraints=[loss <= {limit}]" for limit in (0.05, 0.1, 0.25)]
    # The config's optimum is that of one limit, and must not make the others' answers infeasible.
    assert rows[0].split()[-4:] == ["yes", "stock", "=", "6.66667"]
    assert "constraints=[loss &lt;= …]" in (tmp_path / "out/sweep.svg").read_text().replace("<=", "&lt;=")


def test_a_gap_of_zero_is_drawn_at_zero(write_result, command, monkeypatch):
    figures = []
    monkeypatch.setattr("dpmads_cli.study.plots.profiles.save", lambda figure, _: figures.append(figure))
    write_result("a", "auto", 1, [(10, 0.0)])
    command("compare", "runs", "-o", "out")
    [axes] = figures[0].axes
    assert axes.get_ylim()[0] < axes.lines[0].get_ydata()[-1] == 0
