from dataclasses import replace

import pytest
from planted import miscalibrated
from report_cases import street, write_street

from nlosloc.inference.arviz_bridge import arviz


@pytest.fixture
def two_events(tmp_path):
    faulty = replace(miscalibrated(street(), "S3", turn_deg=30), name="007")
    return write_street(tmp_path / "street.csv", street(), faulty)


def test_it_writes_the_page_and_the_draws_of_the_chosen_event(command, two_events, tmp_path):
    result = command("report", two_events, "--event", "007", "--output", "r.html", "--netcdf", "p.nc", "--level", 0.8)
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr.lower()
    assert "Sensor S3 disagrees" in result.stdout
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("Event 007", "With 80% probability", ">em<", ">tdoa-only<", "From street.csv"))
    assert str(tmp_path) not in page
    assert list(arviz.summary(arviz.from_netcdf(tmp_path / "p.nc")).index) == ["x_m", "y_m", "clock_m"]


def test_an_event_with_no_position_gets_a_page_that_says_why(command, tmp_path):
    (tmp_path / "p.nc").write_text("earlier")
    table = "event,sensor,x_m,y_m,aoa_deg\na,A,0,0,10\nb,A,0,0,20\n"
    result = command("report", "-", "--output", "r.html", "--netcdf", "p.nc", input=table)
    assert result.returncode == 1
    assert "first of 2 events" in result.stderr
    assert "p.nc was not written" in result.stderr
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("There is no position", "Too few sensors", "3°"))
    assert (tmp_path / "p.nc").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.nc", "r.html"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--event", "7"], "no such event. It has e000, 007"),
        (["--method", "em", "--netcdf", "p.nc"], "Use --method posterior or nuts"),
        (["--netcdf", "r.html"], "both the output and the netcdf"),
        (["--netcdf", "street.csv"], "both the input and the netcdf"),
        (["--netcdf", "missing/p.nc"], "cannot be written"),
    ],
)
def test_a_bad_call_leaves_the_old_page(command, two_events, tmp_path, words, message):
    (tmp_path / "r.html").write_text("earlier")
    result = command("report", two_events, "--output", "r.html", *words)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert (tmp_path / "r.html").read_text() == "earlier"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ("hall", ["range residual", "Its height is about"]),
        ("aircraft", ["straight lines"]),
        ("drive", ["With 300 rows", "car #200"]),
        ("street-echoes", ["S1 #2", "elevation residual"]),
    ],
)
def test_the_page_knows_each_kind_of_scene(command, tmp_path, scenario, words):
    command("simulate", scenario, "--events", 1, "--output", "a.csv")
    done = command("report", "a.csv", "--output", "a.html", "--netcdf", "a.nc")
    assert (done.returncode, "paper's methods" in done.stderr) == (0, False)
    page = (tmp_path / "a.html").read_text()
    assert all(text in page for text in [*words, "line-of-sight"])


@pytest.mark.slow
def test_draws_that_cannot_be_saved_do_not_cost_the_page(command, tmp_path):
    command("simulate", "open", "--events", 1, "--output", "s.csv")
    done = command("report", "s.csv", "--output", "page.html", "--netcdf", "/dev/full")
    assert done.returncode == 2
    assert "page.html is written, but not /dev/full" in done.stderr
    assert "</html>" in (tmp_path / "page.html").read_text()
