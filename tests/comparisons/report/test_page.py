import base64
import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from planted import miscalibrated
from report_cases import AWKWARD_NAMES, SQUARE, as_chains, in_plain_view, renamed, street

import nlosloc
from nlosloc.comparisons.plots import checks
from nlosloc.comparisons.report import pictures, tables, words
from nlosloc.comparisons.report.findings import Findings
from nlosloc.comparisons.report.page import render
from nlosloc.models.fix import Mode

# For each picture, the share of its pixels that are neither blank nor grey.
COLOURED = """() => [...document.images].map(image => {
    const pen = new OffscreenCanvas(600, 400).getContext("2d");
    pen.drawImage(image, 0, 0, 600, 400);
    const pixels = pen.getImageData(0, 0, 600, 400).data;
    let count = 0;
    for (let k = 0; k < pixels.length; k += 4) count += Math.abs(pixels[k] - pixels[k + 2]) > 20;
    return [image.parentElement.id, count / (600 * 400)];
})"""


@pytest.fixture(scope="module")
def findings():
    event = renamed(miscalibrated(street(), "S1", turn_deg=40), AWKWARD_NAMES)
    event = replace(event, name="</title><img src=x onerror=alert(2)>")
    fix = nlosloc.locate(event)
    return Findings(event, fix, {"tdoa-only": nlosloc.locate(event, "tdoa-only")}, fix.check_sensors())


def test_the_page_opens_offline_with_its_pictures_and_names_as_text(findings, tmp_path, browser):
    path = tmp_path / "report.html"
    path.write_text(render(replace(findings, fix=as_chains(findings.fix)), "<b>.csv", 0), encoding="utf-8")
    complaints, requests = [], []
    with browser.new_page(offline=True) as page:
        for kind in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(kind, lambda what: complaints.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)

        coloured = page.evaluate(COLOURED)
        assert set(dict(coloured)) == {"map", "verdict", "predictions", "marginals", "joint", "traces", "ranks"}
        assert min(share for _, share in coloured) > 0.002
        assert page.locator("script, b").count() == 0
        assert findings.event.name in page.title()
        assert page.locator("#sensors tbody th").all_text_contents() == findings.event.sensors
        assert page.locator("#sensors .suspect th").all_text_contents() == AWKWARD_NAMES[:1]
        assert f"Sensor {AWKWARD_NAMES[0]} disagrees" in page.inner_text("#doubts")
        assert "Divergences: 3" in page.inner_text("#chains")
        assert "R-hat" in page.inner_text("#summary")
        for name in ("map", "verdict", "predictions"):
            drawing = base64.b64decode(page.get_attribute(f"#{name} img", "src").split(",")[1]).decode()
            assert ">$x_$<" in drawing
            assert ">屋上 &amp; " in drawing
            assert "<script" not in drawing
        assert len({image.bounding_box()["y"] for image in page.locator("#map img").all()}) == 1
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        for image in page.locator("img[src^='data:image/svg']").all():
            drawing = base64.b64decode(image.get_attribute("src").split(",")[1]).decode()
            scale = image.bounding_box()["width"] / float(re.search(r'viewBox="0 0 ([\d.]+)', drawing)[1])
            assert scale * min(map(float, re.findall(r"font[^;]*?([\d.]+)px", drawing))) >= 10
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def panel_of(draw):
    figure = Figure(figsize=(checks.PANEL_INCHES, 5), layout="constrained")
    checks.draw_panel(figure, draw)
    figure.draw_without_rendering()
    return figure.axes[0], {line.get_label(): line for line in figure.axes[0].lines}


def test_a_suspect_that_passes_for_a_stray_is_shown_against_the_others_fix():
    rows = miscalibrated(street(), "S1", turn_deg=40).measurements
    event = replace(street(), measurements=tuple(replace(row, path=None) for row in rows))
    fix = nlosloc.locate(event)
    check = fix.check_sensors()
    table = tables.sensors(Findings(event, fix, {}, check), fix)
    cell = table.rows[0][table.headings.index("angle residual (°)")]
    assert float(cell.split()[0]) == pytest.approx(40, abs=5)
    ax, lines = panel_of(checks.prediction_panels(fix, check)[0])
    assert lines["by the others' fix"].get_xdata() == pytest.approx([40], abs=5)
    assert [len(bar) for bar in ax.collections[0].get_segments()] == [0] + [2] * 7


def test_the_star_is_where_the_headline_says_and_above_the_baselines():
    fix = replace(nlosloc.locate(street()), status="ambiguous", modes=(Mode(1, 2, 0.6), Mode(70, 80, 0.4)))
    ambiguous = Findings(street(), fix, {"em": replace(fix, x_m=1, y_m=2)}, None)
    _, lines = panel_of(lambda ax: pictures._draw_map(ambiguous, True, ax))
    assert "x = 1.0 m, y = 2.0 m" in words.where(ambiguous)
    assert lines["fix"].get_xydata().tolist() == [[1, 2]]
    assert lines["fix"].zorder > max(line.zorder for name, line in lines.items() if name != "fix")


@pytest.mark.parametrize("close", [False, True])
def test_ticks_of_large_coordinates_stand_apart(close):
    event = in_plain_view(x_m=SQUARE[:, 0] + 32_431_000, y_m=SQUARE[:, 1] + 5_120_000, toa_sigma_m=0.05)
    ax, _ = panel_of(lambda ax: pictures._draw_map(Findings(event, nlosloc.locate(event), {}, None), close, ax))
    labels = ax.get_xticklabels()
    assert all(label.get_text().startswith("3243") for label in labels)
    boxes = [label.get_window_extent() for label in labels]
    assert min(right.x0 - left.x1 for left, right in itertools.pairwise(boxes)) > 5


def test_importance_draws_get_no_chain_diagnostics(findings):
    page = render(findings, "street.csv", 0)
    assert 'id="joint"' in page
    assert not any(word in page for word in ("R-hat", "Divergences", 'id="traces"', 'id="ranks"', 'id="borrowed"'))


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("posterior", {"toa_m": None, "toa_sigma_m": None}),
        ("tdoa-only", {"aoa_rad": None, "aoa_sigma_deg": None}),
        ("posterior", {"aoa_rad": [1.0, 2.44, *[np.nan] * 4], "toa_m": None, "toa_sigma_m": None}),
    ],
    ids=["angles", "times", "two bearings"],
)
def test_sparse_events_have_a_whole_page(method, changes):
    event = in_plain_view(**changes)
    fix = nlosloc.locate(event, method)
    page = render(Findings(event, fix, {}, fix.check_sensors()), "sparse.csv", 0)
    assert page.count("<figure") == 5
    assert ('id="borrowed"' in page) == (method != "posterior")
    assert ">nan" not in page
