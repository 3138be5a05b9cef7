"""Small results written by hand, so that what a comparison must say can be worked out on paper."""

import json

import pytest


@pytest.fixture
def write_result(tmp_path):
    """`path` is (draws, x) or (draws, x, estimate, sigma) for each iteration. The true objective is x; x0 is 8."""
    (tmp_path / "model.py").write_text("def truth(x):\n    return x[0]\n")

    def write(name, algorithm, seed, path, *, best=None, total=None, problem=None, **sections):
        steps = [entry if len(entry) == 4 else (*entry, entry[1], 0.001) for entry in path]
        points = {8.0: (8.0, 0.001)} | {x: (value, sigma) for _, x, value, sigma in steps}
        draws, x, value, sigma = steps[-1]
        file = tmp_path / "runs" / f"{name}.json"
        config = {
            "seed": seed,
            "blackbox": {"python": "model.py:simulate", "directory": str(tmp_path)} | sections.pop("blackbox", {}),
            "problem": {"x0": [8.0]} | ({"truth": "model.py:truth", "optimum": 0} if problem is None else problem),
            "precision": {"sigma_per_draw": 1.0},
            "algorithm": {"name": algorithm},
            "stop": {"max_draws": 1e9},
            "output": {"path": str(file)},
        }
        unused = {"seconds": 0, "frame_size": 1, "precision_index": 0, "p_value": None, "outcome": "success"}
        document = {
            "format": 1,
            "version": "0.1.0",
            "config": config | sections,
            "status": "max_draws",
            "best": {"x": [x], "value": value, "sigma": sigma, "confirmed": True} | (best or {}),
            "totals": {
                "draws": total or draws,
                "evaluations": len(steps),
                "failures": 0,
                "iterations": 1,
                "seconds": 0,
            },
            "trajectory": [
                {"iteration": k, "draws": d, "evaluations": k, "x": [x], "value": v, "sigma": s} | unused
                for k, (d, x, v, s) in enumerate(steps, 1)
            ],
            "cache": [
                {"x": [x], "value": v, "sigma": s, "observations": [{"value": v, "sigma": s, "draws": 4, "seed": 1}]}
                for x, (v, s) in points.items()
            ],
        }
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(document))
        return file

    return write
