"""The page of `--plot FILE.html`, opened from the disk in a real browser, as on a laptop and on a phone."""

import http.server
import io
import itertools
import re
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from command_cases import on_earth
from PIL import Image
from playwright.sync_api import expect
from site_cases import log, loop

import nlosloc
from nlosloc.commands.writing import Writing
from nlosloc.formats.geo.geodesy import to_lon_lat
from nlosloc.models.fix import Mode

MARKUP = "</script><img src=x onerror=alert(1)>&"
LONG = "A message that runs on, " * 30 + "and ends here."
ROAD = np.array([(-300.0, 0), (0, 10), (300, 0)]) + np.array([431_000, 5_120_000])
EXAMPLES = Path(__file__).parents[2] / "examples"
WIDTHS = pytest.mark.parametrize("width", [1280, 390])
ON_SCREEN = """places => places.map(place => {
    const box = map.getContainer().getBoundingClientRect(), point = map.latLngToContainerPoint(place);
    return [box.x + point.x, box.y + point.y];
})"""
TO_OUR_SERVER = """ours => {
    const theirs = L.TileLayer.prototype.getTileUrl;
    L.TileLayer.prototype.getTileUrl = function (tile) { return ours + theirs.call(this, tile).split("//")[1]; };
}"""


def written(fixes, folder, **options):
    Writing(output=folder / "fixes.csv", plot=folder / "page.html", **options).write(fixes, None)
    return folder / "page.html"


@pytest.fixture(scope="module")
def animals():
    """Two, about 800 m north of three stations on a road. The last event has one bearing, and so no position."""
    places = ROAD[1] + np.array([(-250, 800), (250, 700), (-100, 900), (400, 850), (0, 800)])
    table = log(places, ROAD, kinds=("aoa",), noise=0.0).iloc[:-2].replace({"S1": MARKUP, "e001": MARKUP})
    table["emitter"] = np.where(table["time_s"] % 2, MARKUP, "F01")
    table["time_s"] = 1.75e9 + 86_400 * table["time_s"]
    fixes = [nlosloc.locate(event) for event in nlosloc.read(table.assign(path="los"), crs="EPSG:32632")]
    modes = Mode(fixes[2].x_m, fixes[2].y_m, 0.7), Mode(*(ROAD[1] + (1500, -900)), 0.3)
    fixes[2] = replace(fixes[2], status="ambiguous", modes=modes, message=LONG)
    return fixes


@pytest.fixture(scope="module")
def saved(animals, tmp_path_factory):
    return written(animals, tmp_path_factory.mktemp("animals"))


@pytest.fixture(scope="module")
def tabs(browser):
    """Shared, since a new one takes longer than most tests."""
    phone = {"is_mobile": True, "has_touch": True}
    return {
        width: browser.new_page(viewport={"width": width, "height": 800}, **own)
        for width, own in ((1280, {}), (390, phone))
    }


@pytest.fixture
def opened(tabs):
    """No page may raise an error, run a name as a script, or ask anything of another machine."""
    complaints = []

    def requested(request):
        complaints.extend([] if request.url.startswith(("file:", "data:", "http://127.0.0.1:")) else [request.url])

    def load(source, width=1280):
        tabs[width].goto(source if isinstance(source, str) else source.as_uri(), timeout=120_000)
        return tabs[width]

    listeners = {"pageerror": lambda error: complaints.append(error), "request": requested}
    listeners["dialog"] = listeners["pageerror"]
    pairs = [(tab, kind, listener) for tab in tabs.values() for kind, listener in listeners.items()]
    for tab, kind, listener in pairs:
        tab.on(kind, listener)
    yield load
    for tab, kind, listener in pairs:
        tab.remove_listener(kind, listener)
    assert complaints == []


def pixels(page, fixes, modes=False):
    """Where on the screen each fix belongs, by its own coordinates and not by what the page holds."""
    places = []
    for fix in fixes:
        points = np.array([(each.x_m, each.y_m) for each in (fix, *(fix.modes if modes else ()))])
        places += (to_lon_lat(fix.frame, points) if fix.frame else points)[:, ::-1].tolist()
    return np.array(page.evaluate(ON_SCREEN, places))


def colours(page, points):
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return ["#{:02X}{:02X}{:02X}".format(*picture.getpixel((round(x), round(y)))) for x, y in points]


def within(page, selector, points):
    box = page.locator(selector).bounding_box()
    return bool(
        ((points > [box["x"], box["y"]]) & (points < [box["x"] + box["width"], box["y"] + box["height"]])).all()
    )


def touch(page, point):
    (page.touchscreen.tap if page.viewport_size["width"] < 500 else page.mouse.click)(*point)


def facts(page):
    return dict(zip(page.locator("dt").all_text_contents(), page.locator("dd").all_text_contents(), strict=True))


def listed(page):
    return page.locator("tbody tr:first-child td:first-child").all_text_contents()


@WIDTHS
def test_opening_and_reset_show_every_fix_and_mode(opened, saved, animals, width):
    page = opened(saved, width)
    assert page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [width, width]
    expect(page.locator("#map")).to_be_in_viewport(ratio=1)
    assert within(page, "#map", pixels(page, animals[:4], modes=True))
    page.evaluate("void map.zoomIn(4)")
    assert not within(page, "#map", pixels(page, animals[:4], modes=True))
    page.click("#reset")
    assert within(page, "#map", pixels(page, animals[:4], modes=True))


@WIDTHS
def test_a_fix_pins_a_panel_on_the_screen_whose_position_can_be_copied(opened, saved, animals, width):
    page, fix = opened(saved, width), animals[2]
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    touch(page, pixels(page, [fix])[0])
    expect(page.locator("#panel h2")).to_have_text("e002: ambiguous")
    expect(page.locator("#panel")).to_be_in_viewport(ratio=1)
    assert page.evaluate("panel.scrollWidth <= panel.clientWidth")
    assert page.inner_text("#panel p") == LONG
    told = facts(page)
    assert told["Time"].startswith("2025-06-17 15:06:40 UTC")
    assert (told["90% radius"], told["Candidate 2"]) == (f"{fix.cep90_m:.3g} m", "30%")
    for k, (position, error) in enumerate([((fix.lat, fix.lon), 1e-6), ((fix.x_m, fix.y_m), 0.06)]):
        page.locator("dd button").nth(k).click()
        expect(page.locator("dd button").nth(k)).to_have_text("Copied")
        copied = page.evaluate("navigator.clipboard.readText()")
        assert list(map(float, copied.split(","))) == pytest.approx(position, abs=error, rel=0)
    page.get_by_role("button", name="Close").click()
    expect(page.locator("#search")).to_be_in_viewport(ratio=1)


@WIDTHS
def test_a_long_tooltip_stays_on_the_screen_at_the_edges(opened, saved, animals, width):
    page = opened(saved, width)
    for point in pixels(page, animals[2:3], modes=True)[1:]:
        page.mouse.move(*point)
        expect(page.get_by_role("tooltip")).to_contain_text("A message that runs on")
        expect(page.get_by_role("tooltip")).to_be_in_viewport(ratio=1)


@WIDTHS
def test_markup_in_names_stays_text(opened, saved, animals, width):
    page = opened(saved, width)
    page.mouse.move(*(point := pixels(page, animals[1:2])[0]))
    expect(page.get_by_role("tooltip")).to_contain_text(f"{MARKUP}: ok")
    assert MARKUP in listed(page)
    touch(page, point)
    for part in ("#panel h2", "#panel dl", "#legend", "#labels"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


def test_each_emitter_has_a_colour_a_label_and_a_switch(opened, saved, animals):
    page = opened(saved)
    page.get_by_label("90% region").uncheck()
    first, second, _, fourth = colours(page, points := pixels(page, animals[:4]))
    assert len({first, second, "#FFFFFF"}) == 3
    assert fourth == second
    assert sorted(page.locator("#labels .emitter").all_text_contents()) == [MARKUP, "F01"]
    page.get_by_label("F01 (2)").uncheck()
    assert colours(page, points[:2]) == ["#FFFFFF", second]
    assert page.locator("#labels .emitter").all_text_contents() == [MARKUP]


@WIDTHS
def test_a_sound_fixs_region_is_in_the_opening_view_and_no_label_hides_a_fix(opened, animals, tmp_path, width):
    first = animals[0]
    # On a phone, the second lies where the first's name would go by default.
    fixes = [first, replace(first, emitter="M02", x_m=first.x_m + 100, y_m=first.y_m + 45)]
    page = opened(written(fixes, tmp_path), width)
    ring = to_lon_lat(first.frame, first.region.polygons[0][0])[:, ::-1]
    assert within(page, "#map", np.array(page.evaluate(ON_SCREEN, ring.tolist())))
    for name, point in itertools.product(("F01", "M02"), pixels(page, fixes)):
        assert not within(page, f"#labels :text('{name}')", point[None])


def test_the_list_is_searched_and_sorted_and_says_why_an_event_has_no_position(opened, saved, animals):
    page = opened(saved)
    assert page.inner_text("h1") == "4 fixes of 5 events"
    by_radius = [fix.event for fix in sorted(animals[:4], key=lambda fix: fix.cep90_m)]
    for order in (by_radius, by_radius[::-1]):
        page.get_by_role("button", name="90% radius").click()
        assert listed(page) == [*order, "e004"]
    page.fill("#search", "f01 2025-06-17")
    assert listed(page) == ["e002"]
    page.fill("#search", "no position")
    assert page.inner_text(".why") == f"No position. {animals[4].message}"
    page.click(".why")
    assert page.inner_text("#panel .key") == "measured ray"


def test_the_period_is_in_dates_and_plays_and_leaves_the_legend_alone(opened, saved):
    page = opened(saved)
    legend = page.locator("#legend").screenshot()
    assert page.inner_text("#period") == "2025-06-15 15:06:40 to 2025-06-19 15:06:40 UTC"
    box = page.locator("#to").bounding_box()
    ends = [{"x": x, "y": box["height"] / 2} for x in (box["width"] - 8, 0.75 * box["width"])]
    page.drag_and_drop("#to", "#to", source_position=ends[0], target_position=ends[1], force=True)
    assert page.inner_text("#period").endswith("to 2025-06-18 15:06:40 UTC")
    page.locator("#from").fill("3")
    assert page.evaluate("shownFixes.map(fix => fix.name)") == ["e003"]
    assert page.locator("#legend").screenshot() == legend
    page.click("#play")
    expect(page.locator("#period")).to_have_text("2025-06-18 15:06:40 to 2025-06-19 15:06:40 UTC")
    expect(page.locator("#play")).to_have_text("Play")


def test_a_plain_grid_has_plain_ticks_a_scale_bar_and_elapsed_times(opened, tmp_path):
    table = log(ROAD[1:2] + np.array([0, 800]), ROAD, kinds=("aoa",)).assign(time_s=237_600, path="los")
    fix = nlosloc.locate(nlosloc.read(table)[0], level=0.8)
    page = opened(written([fix], tmp_path))
    assert page.inner_text("h1") == "1 fix of 1 event"
    assert facts(page)["Time"] == "2 d 18:00:00 (237600 s)"
    assert "80% region" in page.inner_text("#legend")
    assert page.locator(".axis b").all_text_contents() == ["y, north (m)", "x, east (m)"]
    ticks = page.locator("#east span").all()
    assert all(re.fullmatch(r"43\d{4}", tick.inner_text()) for tick in ticks)
    values = [float(tick.inner_text()) for tick in ticks]
    places = [(box := tick.bounding_box())["x"] + box["width"] / 2 for tick in ticks]
    assert np.interp(fix.x_m, values, places) == pytest.approx(pixels(page, [fix])[0, 0], abs=1.5)
    bar = page.locator(".leaflet-control-scale-line")
    metres = bar.bounding_box()["width"] * np.ptp(values) / np.ptp(places)
    assert float(bar.inner_text().removesuffix(" m")) == pytest.approx(metres, rel=0.03)


def test_a_pinned_fix_has_its_paths_and_the_names_of_their_buildings(opened, tmp_path):
    fix = nlosloc.locate(nlosloc.read(EXAMPLES / "street.csv")[0], map=EXAMPLES / "street.map.geojson")
    path = next(path for path in fix.sensors if path.buildings)
    page = opened(written([fix], tmp_path))
    assert f"off {', then '.join(path.buildings)}: {path.sensor}" in page.inner_text("dl")
    assert path.buildings[0] in page.locator("#labels span").all_text_contents()
    shapes = page.evaluate("pinnedLayer.toGeoJSON().features.map(each => each.geometry)")
    sensor = fix.measured.positions[fix.measured.sensors.index(path.sensor)]
    route = np.array([(fix.x_m, fix.y_m), *path.via_m, sensor])
    lines = [np.array(shape["coordinates"]) for shape in shapes if shape["type"] == "LineString"]
    assert any(line.shape == route.shape and np.abs(line - route).max() < 0.002 for line in lines)
    (outline,) = [shape["coordinates"][0][0] for shape in shapes if shape["type"] == "MultiPolygon"]
    ring = fix.region.polygons[0][0]
    assert np.min(outline, axis=0) == pytest.approx(ring.min(axis=0), abs=0.03 * np.ptp(ring, axis=0).min())


def test_fixes_in_one_place_have_one_tooltip_and_are_pinned_in_turn(opened, animals, tmp_path):
    page = opened(written([replace(animals[0], event=f"n{k}") for k in range(8)], tmp_path))
    page.mouse.move(*(point := pixels(page, animals[:1])[0]))
    expect(page.get_by_role("tooltip")).to_contain_text("7 more fixes here")
    for k in range(3):
        touch(page, point)
        expect(page.locator("#panel h2")).to_have_text(f"n{k}: ok")


def test_a_page_with_no_fix_still_lists_its_events(opened, animals, tmp_path):
    unread = replace(animals[4], measured=replace(animals[4].measured, measurements=()))
    page = opened(written([unread], tmp_path))
    assert (page.inner_text("h1"), listed(page)) == ("0 fixes of 1 event", ["e004"])


@pytest.fixture(scope="module")
def server(saved):
    """Its address, and what it was asked. It has the page, tiles under /good, and a picture of a refusal."""
    Image.new("RGB", (256, 256), "red").save(tile := io.BytesIO(), "png")
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Referer"]))
            answers = {"": (200, saved.read_bytes()), "good": (200, tile.getvalue()), "refused": (403, tile.getvalue())}
            status, body = answers.get(self.path.split("/")[1], (404, b""))
            self.send_response(status)
            self.send_header("Access-Control-Allow-Origin", "*")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        threading.Thread(target=serving.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}", asked
        serving.shutdown()


@pytest.mark.parametrize("width", [1280, pytest.param(390, marks=pytest.mark.slow)])
def test_tiles_that_fail_are_told_of_and_another_address_can_be_given(opened, animals, server, tmp_path, width):
    address, asked = server
    page = opened(written(animals, tmp_path, tiles=address + "/missing/{z}/{x}/{y}.png"), width)
    note = page.locator("#tiles p")
    expect(note).to_contain_text(f"Tiles from {address.removeprefix('http://')} did not load")
    expect(note).to_be_in_viewport(ratio=1)
    for ending, words in (("/{z}/{key}", "holds {z}, {x} and {y}"), ("/refused/{z}/{x}/{y}", "refused (HTTP 403)")):
        page.get_by_label("Tile address").fill(address + ending)
        page.keyboard.press("Enter")
        expect(note).to_contain_text(words)
    page.get_by_label("Tile address").fill(address + "/good/{z}/{x}/{y}")
    page.keyboard.press("Enter")
    expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
    expect(note).to_be_hidden()
    zoom = int(asked[-1][0].split("/")[2])
    assert any(path.startswith(f"/good/{zoom}/{int((animals[0].lon + 180) / 360 * 2**zoom)}/") for path, _ in asked)


@pytest.mark.slow
def test_openstreetmap_is_asked_only_when_ticked_and_with_a_referer(opened, saved, server):
    page = opened(saved)
    page.get_by_label("Street map").check()
    expect(page.locator("#tiles p")).to_contain_text("a file on disk cannot")
    address, asked = server
    page = opened(address)
    page.evaluate(TO_OUR_SERVER, address + "/osm/")
    assert page.locator(".leaflet-tile").count() == 0
    page.get_by_label("Street map").check()
    expect(page.locator("#tiles p")).to_contain_text("Tiles from tile.openstreetmap.org did not load")
    expect(page.locator(".leaflet-control-attribution")).to_have_text("© OpenStreetMap contributors")
    assert {referer for path, referer in asked if path.startswith("/osm/")} == {address + "/"}


@pytest.mark.parametrize(
    ("plot", "tiles", "words"),
    [
        ("p.png", "http://127.0.0.1/{z}/{x}/{y}", "Add --plot FILE.html"),
        ("p.html", "http://127.0.0.1/tiles", "give an address like"),
        ("p.html", "http://127.0.0.1/{z}/{x}/{y}", "needs positions on the Earth"),
    ],
)
def test_tiles_that_cannot_be_used_are_refused(plot, tiles, words):
    writing = Writing(plot=Path(plot), tiles=tiles)
    with pytest.raises(nlosloc.InputError, match=words):
        writing.check("log.csv") or writing.check_frame(on_earth=False)


@pytest.mark.slow
@pytest.mark.parametrize("live", [False, True])
def test_the_page_is_written_when_the_reader_of_the_output_has_left(opened, tmp_path, live):
    log(loop(4)).assign(path="los").to_csv(tmp_path / "log.csv", index=False)
    call = [sys.executable, "-m", "nlosloc", "track", "log.csv", "--plot", "p.html", *["--stream"] * live]
    with subprocess.Popen(call, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        said = process.stderr.read()
    assert process.returncode == 0, said
    assert ("p.html ends at event 1" in said) == live
    assert opened(tmp_path / "p.html").inner_text("h1") == ("1 fix of 1 event" if live else "4 fixes of 4 events")


@pytest.mark.slow
def test_ten_thousand_fixes_are_in_view_and_can_be_found(opened, tmp_path):
    first = nlosloc.track(nlosloc.read(on_earth(log(loop(3)))))[1]
    fixes = [
        replace(first, event=f"n{k}", x_m=x, y_m=y, measured=replace(first.measured, time=k))
        for k, (x, y) in enumerate(loop(10_000, 0.05) * np.linspace(4, 0.3, 10_000)[:, None])
    ]
    path = written(fixes, tmp_path)
    for width in (1280, 390):
        page = opened(path, width)
        assert within(page, "#map", points := pixels(page, fixes))
        assert "#FFFFFF" not in colours(page, points[::100])
        page.locator("#to").fill("4999")
        assert page.evaluate("[shownFixes.length, tracks.get(undefined).getLatLngs().length]") == [5000, 5000]
        page.fill("#search", "n9999")
        page.click("tbody")
        assert page.inner_text("#panel h2") == "n9999: ok"
