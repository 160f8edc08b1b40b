"""Programs written against a release keep working, and the files that it wrote keep opening.

Each folder here is named after a release's commit, and holds what that release wrote. The keys are for tests only.
"""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
from offered import offered

import nlosloc
from nlosloc.formats.recordings.relay_plan import read_plan
from nlosloc.formats.site_file import read_place, read_site
from nlosloc.inference.arviz_bridge import arviz
from nlosloc.network.config import read_config
from nlosloc.network.keys import read_key
from nlosloc.network.rows import Rows

OLD = Path(__file__).parent / "d1bd655"


def test_names_arguments_flags_and_sites_are_all_still_there():
    old, new = json.loads((OLD / "interface.json").read_text()), offered()
    assert set(old["names"]) <= set(new["names"])
    for kind in ("members", "flags", "sites", "diagnostics"):
        for name, released in old[kind].items():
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


def test_its_table_gives_its_fixes_with_the_same_keys(command):
    stored = [json.loads(line) for line in (OLD / "fixes.jsonl").read_text().splitlines()]
    fixes = [json.loads(line) for line in command("locate", OLD / "table.csv", "--format", "jsonl").stdout.splitlines()]
    for new, old in zip(fixes, stored, strict=True):
        assert_has_shape(new, old)
        assert [path["sensor"] for path in new["sensors"]] == [path["sensor"] for path in old["sensors"]]
        assert math.dist(*((fix["x_m"], fix["y_m"]) for fix in (new, old))) < math.sqrt(np.trace(old["cov_m2"]))


def test_csv_columns_keep_their_places(command):
    stored = next(csv.reader((OLD / "fixes.csv").read_text().splitlines()))
    header = next(csv.reader(command("locate", OLD / "table.csv", "--format", "csv").stdout.splitlines()))
    assert header[: len(stored)] == stored


def test_geojson_keeps_its_features_and_their_properties(command):
    def properties(text):
        return {(f["properties"]["kind"], key) for f in json.loads(text)["features"] for key in f["properties"]}

    written = command("locate", OLD / "degrees.csv", "--format", "geojson").stdout
    assert properties((OLD / "fixes.geojson").read_text()) <= properties(written)


def test_its_netcdf_opens_and_new_draws_have_its_variables():
    old, new = arviz.from_netcdf(OLD / "draws.nc"), nlosloc.locate(nlosloc.read(OLD / "table.csv")[0]).to_arviz()
    assert old.attrs["nlosloc_format_version"] == new.attrs["nlosloc_format_version"]
    assert set(old.attrs) <= set(new.attrs)
    for group in ("posterior", "observed_data", "posterior_predictive", "sample_stats", "constant_data"):
        for name, values in old[group].data_vars.items():
            assert new[group][name].dims == values.dims
    for name, values in old["observed_data"].data_vars.items():
        assert new["observed_data"][name].values == pytest.approx(values.values)


def test_its_site_file_opens():
    roof = read_site(OLD / "site.toml").of("roof")
    place = read_place(roof)
    assert (place.east, place.north, place.walls) == (11.5754, 48.1371, "0|90")
    assert (roof.number("delay_ns"), roof.number("heading_deg")) == (75, 70)


def test_its_relay_plan_opens():
    plan = read_plan(OLD / "relay.toml")
    assert (plan.receiver, [relay.name for relay in plan.relays]) == ("S1", ["S2", "S3", "S4"])
    assert 0 < plan.packet <= plan.relays[0].slot


def test_its_node_config_opens_with_its_key_and_its_rows():
    first, second = (read_config(OLD / "nodes" / f"{name}.toml") for name in ("S1", "S2"))
    assert first.neighbours[0].public_key == read_key(Path(second.key_file)).public
    heard, end = Rows(second).take(0)
    assert (heard.event, heard.row.x, heard.row.y, heard.row.path, end) == ("e000", 22, -1, "bounce", None)
