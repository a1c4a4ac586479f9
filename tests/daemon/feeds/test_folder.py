"""A watched folder."""

import json
import os
import sys

import pytest
from feeds import forecast, observation

from densecast.config import InputError, parse_events
from densecast.config.packing import from_numbers
from densecast.daemon.feeds import delivery, intake
from densecast.daemon.ingest.requests import Request


@pytest.mark.slow
def test_a_growing_file_adds_only_what_is_new_across_restarts(bench):
    rows = ["s,1,10", "s,1,11", "s,2,20", "s,1,10", "s,3,30"]
    for count in range(1, len(rows) + 1):
        bench.start().write("a.csv", *rows[:count])
        bench.settle()
    assert bench.values() == [10, 11, 20, 10, 30]
    assert bench.start().check()["waiting"] == 0


def test_a_changed_value_is_a_revision_and_so_is_its_undoing(bench):
    bench.start()
    for value in (10, 11, 10):
        bench.write("a.csv", f"s,1,{value}", "s,2,20")
        bench.settle()
    assert bench.values() == [10, 20, 11, 10]


@pytest.mark.parametrize(
    "head", ["stream,period,as_of,value", "stream,period,issued_at,value,agent"]
)
def test_a_correction_to_a_row_with_a_time_can_be_undone_by_its_file_alone(bench, head):
    def write(name, *values):
        rows = (f"s,{n},2021-01-05,{x}" + ",a" * ("agent" in head) for n, x in enumerate(values))
        (bench.folder / name).write_text("\n".join([head, *rows, ""]))
        return bench.settle()["events"]

    bench.start()
    assert [write("a.csv", value, 20) for value in (10, 11, 10, 11, 10)] == [2, 3, 4, 5, 6]
    assert write("b.csv", 12) == 7
    assert write("a.csv", 10, 20, 30) == 8


def test_a_start_without_the_streams_timezone_is_refused_before_a_file_is_read_in_utc(bench):
    bench.start({"timezone": "Europe/Berlin"}).write("a.csv", "s,2021-07-01 13:00,10")
    bench.settle()
    with pytest.raises(InputError, match=r"timezone was Europe/Berlin for 's'.* is now unset"):
        bench.start()
    assert bench.start({"timezone": "UTC"}).values() == [10]


def test_a_stale_value_does_not_undo_a_revision_from_elsewhere(bench):
    bench.start().write("a.csv", "s,1,10", "s,2,20")
    bench.settle()
    bench.write("b.csv", "s,1,11")
    bench.service.submit(Request(parse_events([observation(2, 21)]))).result()
    bench.settle()
    for rows in (["s,1,10"], ["s,3,30", "s,2,20.0", "s,1,10"]):
        path = bench.write("a.csv", *rows)
        bench.settle()
    path.rename(path.with_name("archived.csv"))
    assert bench.settle()["files"] == 2
    assert bench.values() == [10, 20, 21, 11, 30]


def test_a_revised_forecast_does_not_alternate_with_the_first(bench):
    bench.start()
    events = [forecast("a", 1, 1.0), forecast("a", 1, 2.0), forecast("b", 1, 3.0)]
    for count in (2, 3):
        (bench.folder / "f.jsonl").write_text("\n".join(map(json.dumps, events[:count])))
        bench.settle()
    assert [from_numbers(each)[0] for each in bench.logged("numbers")] == [1, 2, 3]


@pytest.mark.parametrize("renamed", [False, True])
def test_a_change_that_keeps_the_size_and_mtime_is_noticed(bench, renamed):
    path = bench.start().write("a.csv", "s,1,10")
    status = path.stat()
    bench.settle()
    new = bench.write("a.new" if renamed else "a.csv", "s,1,11")
    os.utime(new, ns=(status.st_atime_ns, status.st_mtime_ns))
    new.replace(path)
    bench.settle()
    assert bench.values() == [10, 11]


def test_a_file_waits_until_it_has_settled(bench):
    bench.start(settle="1h").write("a.csv", "s,1,10")
    assert (bench.settle()["waiting_for"], bench.values()) == (["a.csv"], [])


def test_a_file_cut_in_a_number_waits_and_holds_up_no_other(bench):
    bench.start(patience="1h").write("a.csv", "s,1,10", "s,2,2", end="")
    bench.write("b.csv", "t,1,5")
    assert bench.settle()["waiting_for"] == ["a.csv"]
    bench.write("a.csv", "s,1,10", "s,2,25")
    bench.settle()
    assert bench.values() == [5, 10, 25]


def test_a_file_without_a_last_line_end_is_read_once_patience_runs_out(bench):
    bench.start(patience=1e-6).write("a.csv", "s,1,10", end="")
    bench.settle()
    assert bench.values() == [10]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")
def test_a_file_cut_between_rows_waits_for_its_writer(bench):
    with bench.start(patience="1h").write("a.csv", "s,1,10").open("a"):
        assert bench.settle()["waiting"] == 1
    bench.check()
    assert bench.values() == [10]


def test_a_file_that_changes_while_it_is_read_is_left_for_later(bench, monkeypatch):
    read = intake.read_apart_from_bad

    def interrupted(*arguments):
        monkeypatch.undo()
        bench.write("a.csv", "s,1,2", end="")
        return read(*arguments)

    monkeypatch.setattr(intake, "read_apart_from_bad", interrupted)
    bench.start().write("a.csv", "s,1,1")
    assert (bench.settle()["waiting"], bench.values()) == (1, [])


def test_temporary_and_ignored_files_and_the_store_are_passed_over(bench):
    bench.start(ignore=["old/*", "draft*"])
    names = ".a.csv", "~$a.csv", "a.csv.part", "a.tmp.csv", ".git/a.csv", "store/a.csv"
    for name in (*names, "old/a.csv", "new/draft.csv"):
        bench.write(name, "s,1,99")
    bench.write("new/temp.csv", "s,1,10")
    assert (bench.settle()["files"], bench.values()) == (1, [10])


def test_files_that_come_together_are_one_history(bench):
    bench.start().write("a.csv", "s,2,20")
    bench.check()
    bench.write("b.csv", "s,1,10")
    bench.settle()
    assert (bench.values(), len(set(bench.logged("batch")))) == ([20, 10], 1)


def test_a_bad_file_is_reported_until_it_is_mended_and_stops_no_other(bench):
    bench.start().write("x/a b.csv", "s,1,10", "s,2,oops")
    bench.write("y/a b.csv", "t,1,5")
    (bench.folder / "broken.parquet").write_bytes(b"PAR1")
    (bench.folder / "empty.csv").touch()
    health = bench.settle()
    assert (health["health"], bench.values()) == ("degraded", [5])
    assert health["set_aside"] == {"unreadable": 2, "empty_file": 1}
    assert any("a b.csv line 3" in problem for problem in health["problems"])
    bench.write("x/a b.csv", "s,1,10", "s,2,20")
    (bench.folder / "broken.parquet").unlink()
    assert (bench.settle()["health"], bench.values()) == ("ok", [5, 10, 20])


def test_a_refused_event_blocks_no_other_and_is_tried_again_after_a_restart(bench):
    bench.start({"transform": "log"}).write("a.csv", "s,1,10", "s,2,0", "s,3,30")
    health = bench.settle()
    assert (health["set_aside"], bench.values()) == ({"refused": 1}, [10, 30])
    assert "a.csv line 3: value is 0" in health["problems"][0]
    assert (bench.start().settle()["health"], bench.values()) == ("ok", [10, 30, 0])


def test_a_stream_whose_settings_conflict_blocks_no_other(bench):
    bench.start({"stream": {"a*": {"lower": 2}, "*b": {"upper": 1}}})
    bench.write("a.csv", "ab,1,10", "c,1,5")
    assert (bench.settle()["set_aside"], bench.values()) == ({"refused": 1}, [5])


def test_a_load_that_is_stopped_part_way_is_finished_at_the_next_start(bench, monkeypatch):
    monkeypatch.setattr(delivery, "_PIECE_BYTES", 100)
    bench.start().write("a.csv", "s,3,30", "s,1,10", "s,2,20")
    submit = bench.service.submit
    bench.service.submit = lambda request: (bench.stopping.set(), submit(request))[1]
    bench.settle()
    assert bench.values() == [10]
    bench.start().settle()
    assert bench.values() == [10, 20, 30]


def test_a_watched_file_may_come_later(bench):
    health = bench.start(path=bench.folder / "a.csv").check()
    assert (health["health"], "no file or folder" in health["error"]) == ("failed", True)
    bench.write("a.csv", "s,1,10")
    bench.write("b.csv", "s,2,20")
    assert (bench.settle()["health"], bench.values()) == ("ok", [10])


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse some of these")
def test_odd_entries_stop_nothing(bench):
    bench.start().write("sub/a.csv", "s,1,10")
    bench.write(os.fsdecode(b"caf\xe9.csv"), "s,2,oops")
    (bench.folder / "sub/link.csv").symlink_to("gone.csv")
    os.mkfifo(bench.folder / "pipe.csv")
    health = bench.settle()
    assert (health["set_aside"], health["waiting"], bench.values()) == ({"unreadable": 2}, 0, [10])


def test_each_bad_file_of_a_hub_is_reported_until_it_is_gone(bench):
    header = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id"
    rows = [f"2025-01-04,flu,0,2025-01-04,US,quantile,{q},{q}" for q in (0.1, 0.5, 0.9)]
    rows += [f"2025-01-04,trend,0,2025-01-04,{place},pmf,up,1" for place in ("01", "US")]
    paths = [bench.folder / f"model-output/{m}/2025-01-04-{m}.parquet" for m in "abc"]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.write_text("\n".join([f"{header},value", *rows, ""]))
    paths[2].rename(paths[2].with_suffix(".csv"))
    assert bench.start().settle()["set_aside"] == {"unreadable": 2, "categorical": 2}
    assert bench.logged("content ->> '$.agents[*]'") == [["c"]]
    for path, health in zip(paths, ("degraded", "ok"), strict=False):
        path.unlink()
        assert bench.check()["health"] == health


def test_a_feed_reads_by_its_own_table_settings_and_again_when_they_change(bench):
    (bench.folder / "a.csv").write_text("period,value\n1,10\n")
    for own in (None, {"stream": "y"}):
        bench.start({"tables": {"stream": "x"}}, tables=own).settle()
    assert bench.logged("stream") == ["x", "y"]


def test_a_feed_that_adds_nothing_for_its_stale_after_is_degraded_until_it_does(bench):
    bench.write("a.csv", "s,1,1")
    assert bench.start(stale_after="1h").settle()["health"] == "ok"
    bench.feed.record.last_event -= 3_601
    health = bench.check()
    assert health["health"] == "degraded"
    assert health["problems"] == [
        f"it has added no event since {health['last_event']} (stale_after)"
    ]
    bench.write("b.csv", "s,2,1")
    assert (bench.settle()["health"], bench.check()["problems"]) == ("ok", [])
