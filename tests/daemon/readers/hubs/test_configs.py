"""What a hub's configs and metadata say, and the layouts of the European hubs."""

import json

import pytest
from hub_files import (
    ROUND,
    TARGET,
    after,
    counts,
    forecasts,
    model_task,
    observations,
    outcome,
    rows,
)

from densecast.config.hubs import HubRules
from densecast.config.tables import TableSettings
from densecast.daemon.readers import read_path_columns, read_paths

OLDER = "forecast_date,target,target_end_date,location,type,quantile,value"


def older(hub, model, column="", cell=""):
    task = f"{cell}2031-01-06,1 wk ahead inc case,2031-01-11,XA,quantile"
    text = f"{column}{OLDER}\n{task},0.1,1\n{task},0.9,2"
    hub.write(f"data-processed/{model}/2031-01-06-{model}.csv", text)


def rules(hub):
    return read_path_columns([hub.root]).batch.hub


def test_rules_come_from_tasks_json(hub):
    value = {"minimum": 0, "maximum": 100}
    hub.configure(model_task({"quantile": {"output_type_id": {"required": [0.5]}, "value": value}}))
    hub.submit(rows())
    assert rules(hub) == {TARGET: HubRules(levels=[0.5], lower=0, upper=100)}


def test_without_tasks_json_the_levels_are_those_of_most_models(hub):
    for model in ("a-m", "b-m"):
        hub.submit(rows({0.25: 1, 0.75: 2}), model)
    hub.submit(rows(), "c-m")
    assert rules(hub) == {TARGET: HubRules(levels=[0.25, 0.75])}


def test_metadata_say_which_models_are_not_designated(hub):
    for model, text in {
        "a-m": "designated_model: true",
        "b-m": "designated_model: false",
        "c-m": "[",
    }.items():
        hub.submit(rows(), model)
        hub.write(f"model-metadata/{model}.yml", text)
    assert rules(hub)[TARGET].undesignated == ["b-m"]
    assert counts(hub.read()) == {"undesignated": 1, "bad_metadata": 1}


def test_target_key_and_date_column_may_have_any_name(hub):
    week = after(ROUND, 7)
    task = model_task(target=None, target_end_date=None, illness=["cough"], week=[week], arm=["a"])
    task["target_metadata"] = [{"target_id": "cough", "target_keys": {"illness": "cough"}}]
    hub.configure(task)
    described = {"date_col": "week", "observable_unit": ["week", "illness", "location"]}
    hub.write("hub-config/target-data.json", json.dumps(described))
    hub.submit(rows(target=None, target_end_date=None, illness="cough", week=week, arm="a"))
    hub.write(
        "target-data/time-series.csv", [outcome(3, None, target=None, illness="cough", week=week)]
    )
    data = hub.read()
    assert [(each.stream, each.period) for each in forecasts(data)] == [("cough/arm=a/US", week)]
    assert (observations(data), data.set_aside) == ([("cough/arm=a/US", week, None, 3)], [])


@pytest.mark.parametrize(("scenario", "streams"), [("forecast", 1), ("lockdown", 2)])
def test_scenario_column_that_only_some_teams_give_splits_only_real_scenarios(
    hub, scenario, streams
):
    older(hub, "a-m")
    older(hub, "b-m", "scenario_id,", f"{scenario},")
    assert len({each.stream for each in forecasts(hub.read())}) == streams


def test_two_sources_of_truth_are_named_with_a_setting_that_chooses(hub):
    older(hub, "a-m")
    for source, value in (("AAA", 1), ("BBB", 2)):
        days = [f"XA,2031-01-{day:02},{value}" for day in range(5, 12)]
        name = f"data-truth/{source}/truth_{source}-Incident Cases.csv"
        hub.write(name, "\n".join(["location,date,value", *days]))
    hub.write(
        "data-truth/CCC/truth_CCC-Incident Deaths.csv", "\n".join(["location,date,value", *days])
    )
    task = "2031-01-06,1 wk ahead inc death,2031-01-11,XA,point,NA,1"
    hub.write("data-processed/b-m/2031-01-06-b-m.csv", f"{OLDER}\n{task}")
    [note] = [each for each in hub.read().set_aside if each.kind == "rival_truths"]
    assert all(x in note.message for x in ("truth_AAA", "truth_BBB", 'set truth = "AAA"'))
    chosen = read_paths([hub.root], TableSettings(truth="BBB"))
    assert observations(chosen) == [
        (f"wk inc {x}/XA", "2031-01-11", None, 14) for x in ("case", "death")
    ]


def test_nowcast_hub_has_its_target_in_its_folders(tmp_path):
    for model in ("a-m", "b-m"):
        path = tmp_path / f"submissions/src/cough/{model}/2031-01-09-src-cough-{model}.csv"
        path.parent.mkdir(parents=True)
        lines = [f"XA,0-4,2031-01-09,2031-01-05,0,quantile,{q},{q}" for q in (0.1, 0.9)]
        header = "location,age_group,forecast_date,target_end_date,horizon,type,quantile,value"
        path.write_text("\n".join([header, *lines]))
    found = [(e.stream, e.agent, e.horizon) for e in read_paths([tmp_path]).events]
    assert found == [("src-cough/age_group=0-4/XA", model, 0) for model in ("a-m", "b-m")]
