import io

import pytest

from nlosloc import InputError
from nlosloc.formats.tables.forms.live import LONGEST_LINE, live_tables


def live_table(*arguments):
    return next(live_tables(*arguments))


def test_a_row_is_handed_over_before_the_next_line_is_read():
    stream = io.StringIO("event;bearing_deg\na;1,5\nb;2\n")
    table = live_table(stream, "input", pytest.fail)
    assert (table.header, next(table.rows)) == (["event", "bearing_deg"], (2, ["a", "1,5"]))
    assert stream.read() == "b;2\n"


def test_a_broken_line_costs_no_other():
    lines = ["event,aoa_deg", '"a,1', "x" * 3 * LONGEST_LINE, "", "b;2", "event,aoa_deg", '"c, d",3']
    dropped = []
    assert list(live_table(io.StringIO("\n".join([*lines, ""])), "input", dropped.append).rows) == [(7, ["c, d", "3"])]
    assert [str(error).split(":")[0] for error in dropped] == ["input, line 2", "input, line 3", "input, line 5"]


def test_no_input_at_all_is_refused():
    with pytest.raises(InputError, match="is empty"):
        live_table(io.StringIO("\n"), "input", pytest.fail)


@pytest.mark.parametrize(
    ("text", "kept"), [("a,b\n1,25\n2,3", 1), ('{"a": 1}\n{"a": 25}', 2), ('{"a": 1}\n{"a": 2', 1)]
)
def test_a_last_line_that_may_be_cut_off_is_no_row(text, kept):
    dropped = []
    rows = [row for table in live_tables(io.StringIO(text), "input", dropped.append) for row in table.rows]
    assert (len(rows), len(dropped)) == (kept, 2 - kept)
