"""The example of a plugin, installed with pip. With a trading book it makes a normal loss, whose figures are known."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import tailcap

PROJECT = """
[pension]
rate_std = 4
longevity_std = 3
labels = { entity = "Fund" }

[market]
std = 2
labels = { entity = "Parent" }

[run]
measure = "es"
group_by = ["entity"]

[simulation]
threads = 1
precision = 0.005

[aggregation]
factor_correlation = { market = { "pension.rate" = 0.5 } }

[[stress]]
name = "Low rates"
factor_quantiles = { "pension.rate" = 0.05 }
"""


def test_once_installed_it_is_in_all_results_and_these_open_without_it(command):
    example, offline = Path(__file__).parents[1] / "examples" / "pension", ["--no-index", "--no-build-isolation"]
    install = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--no-deps", "--target", "site", example]
    subprocess.run(install, check=True)
    Path("bank.toml").write_text(PROJECT)
    path = os.pathsep.join(filter(None, [str(Path("site").resolve()), os.environ.get("PYTHONPATH")]))
    run = [sys.executable, "-m", "tailcap", "run", "bank.toml", "--out", "saved"]
    subprocess.run(run, env=os.environ | {"PYTHONPATH": path}, check=True)

    result = json.loads(Path("saved/result.json").read_text("utf-8"))
    std, tail = (4**2 + 3**2 + 2**2 + 2 * 0.5 * 4 * 2) ** 0.5, stats.norm.pdf(stats.norm.ppf(0.999)) / 0.001
    assert abs(result["headline"]["capital"] - std * tail) < 4 * result["headline"]["capital_se"]
    fund = result["entities"]["Fund"]
    assert abs(fund["contribution"] - (25 + 4) / std * tail) < 4 * fund["contribution_se"]
    assert abs(fund["standalone"] - 5 * tail) < 4 * fund["standalone_se"]
    assert result["stress"]["scenarios"]["Low rates"]["expected_loss"] == pytest.approx(5 * stats.norm.ppf(0.95))
    assert result["environment"]["tailcap-pension"] == "0.1.0"
    assert "Pension fund" in Path("saved/report.html").read_text("utf-8")

    assert 'unknown key "pension"' in command("run", "bank.toml").err
    assert "Pension fund" in command("report", "saved", "--out", "again").out
    assert Path("again/report.html").read_bytes() == Path("saved/report.html").read_bytes()
    assert set(tailcap.load("saved").contributions()["part"]) == {"pension", "market"}
