"""What the commands print."""

from densecast.config import Problem
from densecast.daemon.cli.terminal import report_set_aside


def test_many_problems_of_one_kind_hide_no_other(capsys):
    crossings = [Problem("crosses", source=f"line {n}", kind="crossing") for n in range(50)]
    report_set_aside([*crossings, Problem("is empty", source="b.csv", kind="empty_file")])
    assert capsys.readouterr().err.splitlines() == [
        "set aside or noted (51):",
        "line 0: crosses; and 49 more like it",
        "b.csv: is empty",
    ]
