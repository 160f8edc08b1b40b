import base64
from dataclasses import replace

import numpy as np
import pytest
from command_cases import CHROMIUM
from playwright.sync_api import sync_playwright
from report_cases import AWKWARD_NAMES, as_chains, in_plain_view, renamed, street

import nlosloc
from nlosloc.comparisons.checks.planted import miscalibrated
from nlosloc.comparisons.report.findings import Findings
from nlosloc.comparisons.report.page import render

# For each picture, the share of its pixels that are neither blank nor grey.
COLOURED = """() => Object.fromEntries([...document.images].map(image => {
    const pen = new OffscreenCanvas(600, 400).getContext("2d");
    pen.drawImage(image, 0, 0, 600, 400);
    const pixels = pen.getImageData(0, 0, 600, 400).data;
    let count = 0;
    for (let k = 0; k < pixels.length; k += 4) count += Math.abs(pixels[k] - pixels[k + 2]) > 20;
    return [image.parentElement.id, count / (600 * 400)];
}))"""


@pytest.fixture(scope="module")
def findings():
    event = renamed(miscalibrated(street(), "S1", turn_deg=40), AWKWARD_NAMES)
    event = replace(event, name="</title><img src=x onerror=alert(2)>")
    fix = nlosloc.locate(event)
    return Findings(event, fix, {"tdoa-only": nlosloc.locate(event, "tdoa-only")}, fix.check_sensors())


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed: run .ci/setup/browser.sh")
def test_the_page_opens_offline_with_its_pictures_and_names_as_text(findings, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(render(replace(findings, fix=as_chains(findings.fix)), "<b>.csv", 0), encoding="utf-8")
    complaints, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        page = browser.new_page(offline=True)
        for kind in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(kind, lambda what: complaints.append(what))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri(), timeout=120_000)

        coloured = page.evaluate(COLOURED)
        assert set(coloured) == {"map", "verdict", "predictions", "marginals", "joint", "traces", "ranks"}
        assert min(coloured.values()) > 0.002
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
        page.set_viewport_size({"width": 380, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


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
    assert page.count("<img") == 5
    assert ('id="borrowed"' in page) == (method != "posterior")
    assert ">nan" not in page
