"""The view of the group, live and saved."""

import copy
import json
import math
import os
import random
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import tailcap
from tests.analysis.random_banks import SEEDS, random_bank
from tests.shared import shared

STORED = Path(__file__).parents[1] / "stored" / "schema-1-icaap" / "group"


@pytest.fixture(scope="module")
def analysis():
    return tailcap.run(STORED / "project.toml")


def test_the_stored_result_opens_and_its_project_gives_it_again(analysis, command):
    stored = tailcap.load(STORED)
    for name, then in stored.sections["entities"].by_name.items():
        now = analysis.sections["entities"][name]
        assert abs(now.standalone - then.standalone) <= 4 * math.hypot(now.standalone_se, then.standalone_se)
        assert then.surplus == then.available - then.standalone
    assert {each.name for each in stored.sections["breakdown"]["line"]} == {"Large", "Small", "Treasury", None}
    assert stored.contributions("entity")["capital"].sum() == pytest.approx(stored.answer.capital)
    assert 'On its own, "Leasing" has' in command("report", STORED).out


def test_the_contributions_file_holds_all_parts_and_sums_as_the_run_does(analysis, tmp_path):
    tailcap.write_report(analysis, tmp_path)
    rows, loaded = pl.read_csv(tmp_path / "contributions.csv"), tailcap.load(tmp_path)
    assert rows.select("part", "id", "entity", "line").row(-1) == ("market", "market", "Parent", "Treasury")
    assert_frame_equal(loaded.contributions(), analysis.contributions())
    for by in ("part", "Entity", "obligor", ["line", "entity"]):
        live, saved = (each.contributions(by).drop("capital_se") for each in (analysis, loaded))
        assert_frame_equal(saved, live, check_dtypes=False)
    assert analysis.contributions("desk")["capital"].sum() == pytest.approx(analysis.answer.capital)
    with pytest.raises(tailcap.InputError, match=r"run\.group_by"):
        loaded.contributions("desk")


def test_a_result_records_when_and_with_what_it_was_computed(analysis):
    assert 0 <= (datetime.now(UTC) - datetime.fromisoformat(analysis.created)).total_seconds() < 3600
    assert analysis.environment["python"] == sys.version.split()[0]
    assert analysis.environment["polars"] == pl.__version__


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"capital": {"entities": {"Leasng": 1}}}, 'no position belongs to "Leasng"'),
        ({"capital": {"entities": {"LEASING": 1}}}, "names one entity twice"),
        ({"run": {"group_by": ["entitty"]}}, 'column "entitty"'),
    ],
)
def test_an_unknown_entity_or_column_is_an_error(tables, message):
    with pytest.raises(tailcap.InputError, match=message):
        tailcap.run(STORED / "project.toml", **tables)


def test_a_part_of_no_entity_is_warned_of_and_still_adds_up():
    analysis = tailcap.run(STORED / "project.toml", risks=[{"name": "fraud", "std": 30}])
    assert any(note.code == "no-entity" and "fraud" in note for note in analysis.notes)
    entities = analysis.sections["entities"].by_name
    assert entities["null"].standalone == pytest.approx(30 * 2.6652, rel=0.03)
    assert sum(each.contribution for each in entities.values()) == pytest.approx(analysis.answer.capital)


def test_a_label_fills_the_empty_cells_of_its_column():
    analysis = tailcap.run(STORED / "project.toml", book={"labels": {"Line": "Other"}})
    assert analysis.contributions()["line"].to_list() == ["Large"] * 3 + ["Small", "Other", "Small", "Treasury"]


def test_the_next_run_clears_the_drafts_of_a_killed_one_and_no_others(analysis, tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        ended.wait()
    stale, others = f".report.html.{ended.pid}.part", [f".report.html.{os.getppid()}.part", ".notes.part"]
    for name in (stale, *others):
        (tmp_path / name).touch()
    tailcap.write_report(analysis, tmp_path)
    assert {path.name for path in tmp_path.glob(".*")} == set(others if os.name == "posix" else others[1:])


def places(content, path=()):
    for key, value in content.items() if isinstance(content, dict) else enumerate(content[:2]):
        yield (*path, key)
        yield from places(value, (*path, key)) if isinstance(value, dict | list) else ()


def damaged(content, generator):
    """One value somewhere is gone, or is another one."""
    content = copy.deepcopy(content)
    section = generator.choice(list(content))
    *way, key = generator.choice(list(places({section: content[section]})))
    holder = content
    for step in way:
        holder = holder[step]
    values = [None, "text", -1, 0, 1e308, 10**400, math.nan, True, [], {}, [None], {"": 1}, [holder[key]] * 2]
    if generator.random() < 0.25:
        del holder[key]
    else:
        holder[key] = generator.choice(values)
    return content, (*way, key)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_result_gives_a_clear_error_or_works(seed, command):
    content, generator = json.loads((STORED / "result.json").read_text("utf-8")), random.Random(seed)
    for _ in range(10):
        changed, place = damaged(content, generator)
        Path("result.json").write_text(json.dumps(changed))
        finished = command("report", ".", "--verbose", "--out", "again")
        assert finished.status == 0 or (finished.status == 2 and "result.json" in finished.err), place


@pytest.mark.parametrize(
    ("way", "value"),
    [(["horizon"], 10**400), (["notes", 0], 1), (["concentration", "measures", 1, "top_share"], {"": 1})],
)
def test_damage_to_a_result_of_the_first_release_names_the_file(way, value, command):
    holder = content = json.loads((STORED.parents[1] / "schema-1" / "result.json").read_text("utf-8"))
    for step in way[:-1]:
        holder = holder[step]
    holder[way[-1]] = value
    Path("result.json").write_text(json.dumps(content))
    finished = command("report", ".", "--verbose")
    assert "result.json: is damaged" in finished.err


def test_a_real_tape_as_one_entity_and_a_treasury_as_another_give_one_total():
    cohort = {"name": "medium", "notional": 2e10, "maturity": 3, "lgd": 0.6, "pd": 0.005, "default_correlation": 0.01}
    treasury = {"labels": {"entity": "Treasury"}}
    analysis = tailcap.run(
        shared("examples/ibrd_tape.toml"),
        book={"labels": {"entity": "Lending"}},
        bonds={"rate": 0.04, "cohorts": [cohort | {"risk_neutral_pd": 0.02, "risk_neutral_correlation": 0.01}]}
        | treasury,
        market={"std": 1.5e9, "factor_correlation": 0.4} | treasury,
        aggregation={"factor_correlation": {"economy": {"bonds.cycle": 0.8}}},
        run={"models": ["simulation"], "group_by": ["entity", "Region"], "measure": "es"},
        capital={"available": 60e9, "entities": {"Lending": 50e9, "Treasury": 10e9}},
        simulation={"precision": 0.01, "threads": 1},
    )
    lending, others = (analysis.sections["entities"][name] for name in ("Lending", "Treasury"))
    assert lending.standalone == analysis.models["simulation"].levels[-1].capital
    assert lending.contribution + others.contribution == pytest.approx(analysis.answer.capital)
    assert lending.standalone < analysis.answer.capital < lending.standalone + others.standalone
    regions = {each.name: each.capital for each in analysis.sections["breakdown"]["Region"]}
    assert regions[None] == pytest.approx(others.contribution)


def test_an_entity_under_stress_needs_what_its_own_run_gives(tmp_path):
    bank = random_bank(1, {"guarantees", "market", "operational"})
    stress = [
        {"name": "PD", "pd_scale": 2, "where": {"entity": "Parent"}},
        {"name": "Slump", "lgd_scale": 1.2, "factor_quantiles": {"economy": 0.05}},
        {"name": "Fraud", "loss_scale": 3, "parts": ["operational"]},
    ]
    bank = replace(bank, tables=bank.tables | {"dependence": {"sector_correlation": 1.0}})
    analysis = tailcap.run(bank.written(tmp_path), stress=stress, capital={"entities": {"Parent": 500}})
    alone = bank.of_entity("Parent").written(tmp_path / "alone")
    alone = tailcap.run(alone, stress=stress[:2], capital={"available": 500}).sections["adequacy"].stress
    parent = analysis.sections["entities"]["Parent"]
    for name, theirs in alone.items():
        own = parent.stress[name]
        assert own.scenario_loss == pytest.approx(theirs.scenario_loss, rel=1e-3)
        assert abs(own.surplus - theirs.surplus) <= 3 * math.hypot(own.required_se, theirs.required_se)
    assert parent.stress["Fraud"].required == parent.standalone
    assert analysis.sections["entities"]["Leasing"].stress == {}
    tailcap.write_report(analysis, tmp_path / "saved")
    assert tailcap.load(tmp_path / "saved").sections["entities"]["Parent"] == parent


def test_a_tiny_entity_with_a_risk_of_its_own_gets_its_own_aim():
    loans = {"exposure": [1e6] * 2000, "pd": [0.01] * 2000, "entity": ["Parent"] * 2000}
    small = [
        {"name": name, "distribution": "normal", "std": std, "labels": {"entity": "Agency"}}
        for name, std in (("fees", 3e3), ("costs", 4e3))
    ]
    links = {"factor_correlation": {"economy": {"fees": 0, "costs": 0}}}
    run = {"group_by": ["entity"], "models": ["simulation"]}
    found = tailcap.run(
        tailcap.read_book(loans), risks=small, aggregation=links, run=run, simulation={"scenarios": 8192}
    )
    agency = found.sections["entities"]["Agency"]
    assert abs(agency.standalone - 5e3 * 3.09023) < 4 * agency.standalone_se < 0.02 * agency.standalone
