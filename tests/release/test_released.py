"""Programs written against a release keep working, and the files that it wrote keep opening.

Each folder here is named after a release's commit, and holds what that release wrote. The keys are for tests only.
"""

import csv
import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from offered import offered

import nlosloc
from nlosloc.commands.running import flags_of
from nlosloc.commands.solving import Solving
from nlosloc.formats.recordings.relay_plan import read_plan
from nlosloc.formats.site_file import read_place, read_site
from nlosloc.inference.arviz_bridge import arviz
from nlosloc.network.config import read_config
from nlosloc.network.keys import read_key
from nlosloc.network.rows import Rows

FIRST, SECOND = (Path(__file__).parent / name for name in ("d1bd655", "5197445"))
each_release = pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def new():
    return offered()


def records(text):
    return [json.loads(line) for line in text.splitlines()]


@each_release
def test_names_arguments_flags_and_sites_are_all_still_there(release, new):
    old = json.loads((release / "interface.json").read_text())
    assert set(old["names"]) <= set(new["names"])
    for kind in ("members", "flags", "sites", "diagnostics", "tables"):
        for name, released in old.get(kind, {}).items():
            assert set(released) <= set(new[kind][name]), (kind, name)
    for name, released in old["calls"].items():
        now = new["calls"][name]
        assert now["positional"][: len(released["positional"])] == released["positional"], name
        assert set(released["names"]) <= set(now["names"]), name
        assert set(now["required"]) <= set(released["required"]), name


def assert_has_shape(new, old):
    """Every key of `old` is in `new`, with the same type of value."""
    if isinstance(old, dict):
        for key in old:
            assert_has_shape(new[key], old[key])
    elif isinstance(old, list) and old and new:
        assert_has_shape(new[0], old[0])
    elif old is not None and new is not None:
        assert type(new) is type(old)


@each_release
def test_its_table_gives_its_fixes_with_the_same_keys(release, command):
    stored = records((release / "fixes.jsonl").read_text())
    fixes = records(command("locate", release / "table.csv", "--format", "jsonl").stdout)
    for new, old in zip(fixes, stored, strict=True):
        assert_has_shape(new, old)
        assert [path["sensor"] for path in new["sensors"]] == [path["sensor"] for path in old["sensors"]]
        assert math.dist(*((fix["x_m"], fix["y_m"]) for fix in (new, old))) < math.sqrt(np.trace(old["cov_m2"]))


@each_release
def test_csv_columns_keep_their_places(release, command):
    stored = next(csv.reader((release / "fixes.csv").read_text().splitlines()))
    header = next(csv.reader(command("locate", release / "table.csv", "--format", "csv").stdout.splitlines()))
    assert header[: len(stored)] == stored


@each_release
def test_geojson_keeps_its_features_and_their_properties(release, command):
    def properties(text):
        return {(f["properties"]["kind"], key) for f in json.loads(text)["features"] for key in f["properties"]}

    written = command("locate", release / "degrees.csv", "--format", "geojson").stdout
    assert properties((release / "fixes.geojson").read_text()) <= properties(written)


@each_release
@pytest.mark.filterwarnings("ignore::nlosloc.InputWarning")
def test_its_netcdf_opens_and_new_draws_have_its_variables(release):
    old = arviz.from_netcdf(release / "draws.nc")
    new = nlosloc.locate(nlosloc.read(release / "table.csv")[0]).to_arviz()
    assert old.attrs["nlosloc_format_version"] == new.attrs["nlosloc_format_version"]
    assert set(old.attrs) <= set(new.attrs)
    for group in ("posterior", "observed_data", "posterior_predictive", "sample_stats", "constant_data"):
        for name, values in old[group].data_vars.items():
            assert new[group][name].dims == values.dims
    for name, values in old["observed_data"].data_vars.items():
        assert new["observed_data"][name].values == pytest.approx(values.values, nan_ok=True)


def test_its_site_file_opens():
    roof = read_site(FIRST / "site.toml").of("roof")
    place = read_place(roof)
    assert (place.east, place.north, place.walls) == (11.5754, 48.1371, "0|90")
    assert (roof.number("delay_ns"), roof.number("heading_deg")) == (75, 70)


def test_its_relay_plan_opens():
    plan = read_plan(FIRST / "relay.toml")
    assert (plan.receiver, [relay.name for relay in plan.relays]) == ("S1", ["S2", "S3", "S4"])
    assert 0 < plan.packet <= plan.relays[0].slot


def test_its_node_config_opens_with_its_key_and_its_rows():
    first, second = (read_config(FIRST / "nodes" / f"{name}.toml") for name in ("S1", "S2"))
    assert first.neighbours[0].public_key == read_key(Path(second.key_file)).public
    heard, end = Rows(second).take(0)
    assert (heard.event, heard.row.x, heard.row.y, heard.row.path, end) == ("e000", 22, -1, "bounce", None)


def test_its_flooding_nodes_config_opens_with_its_key_and_its_rows():
    first, second = (read_config(SECOND / "nodes" / f"{name}.toml") for name in ("S1", "S2"))
    assert second.floods
    assert first.neighbours[0].public_key == read_key(Path(second.key_file)).public
    held, end = Rows(second).take(0)
    assert (held.event, [row.observation().x for row in held.share.rows], end) == ("e000", [22], None)


def test_its_calibration_opens():
    site = read_site(SECOND / "site.toml").corrections()
    assert np.degrees(site.sensor("S2").aoa) == pytest.approx((7.9096, 2.36))
    assert (site.sensor("S2").arrival_noise.real(4), site.sensor("S1").arrival_noise.real(1)) == (2.05, 0.554)


def test_its_track_keeps_its_columns_and_its_places(command):
    stored = list(csv.DictReader((SECOND / "track.csv").read_text().splitlines()))
    fixes = csv.DictReader(command("track", SECOND / "walk.csv", "--format", "csv").stdout.splitlines())
    for new, old in zip(fixes, stored, strict=True):
        assert list(new)[: len(old)] == list(old)
        assert all(new[key] for key in old if old[key])
        assert math.dist(*((float(fix["x_m"]), float(fix["y_m"])) for fix in (new, old))) < float(old["cep90_m"])


def test_its_interrupted_run_goes_on_and_only_for_the_same_call(command, tmp_path):
    for name in ("walk.csv", "site.toml", "unfinished.jsonl.resume"):
        shutil.copy(SECOND / name, tmp_path)
    words = ["locate", "walk.csv", "--site", "site.toml", "--walls", "0|90", "--output", "unfinished.jsonl", "--resume"]
    for name in ("walk.csv", "site.toml"):
        (tmp_path / name).write_text((SECOND / name).read_text().replace("S4", "S9"))
    assert "--ess, --seed, the input, the site file changed" in command(*words, "--ess", 99).stderr
    for name in ("walk.csv", "site.toml"):
        shutil.copy(SECOND / name, tmp_path)
    assert command(*words, "--seed", 3).returncode == 0
    _, *kept = records((SECOND / "unfinished.jsonl.resume").read_text())
    fixes = records((tmp_path / "unfinished.jsonl").read_text())
    assert (len(kept), len(fixes)) == (2, 6)
    for new, old in zip(fixes, kept, strict=False):
        assert all(new[key] == old[key] for key in old.keys() - {"area", "mapped", "draws"})


def test_new_flags_and_new_defaults_leave_a_runs_fingerprint_alone():
    @dataclass(frozen=True)
    class Later(Solving):
        ess: int = 999
        added: float = 2.0

    assert flags_of(Later(seed=3)) == flags_of(Solving(seed=3)) == {"--seed": 3}
    assert flags_of(Later(added=1.0)) == {"--added": 1.0}
