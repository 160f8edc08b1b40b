"""Maps as people get them."""

import contextlib
import json
import math
import re
import warnings

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_cases import collection

import nlosloc
from nlosloc import InputError, InputWarning, read_map
from nlosloc.formats.geo.geodesy import to_metres
from nlosloc.formats.maps import outlines
from nlosloc.formats.maps.cutting import district_of

HOUSE, SHED = shapely.box(0, 0, 20, 10), shapely.box(40, 0, 50, 10)
LOCAL = nlosloc.make_event(x_m=[-30, 60, 0], y_m=[-20, -20, 50], aoa_deg=0, aoa_sigma_deg=1)
ON_EARTH = nlosloc.make_event(lat=[48.137, 48.138, 48.137], lon=[11.575, 11.575, 11.577], aoa_deg=0, aoa_sigma_deg=1)
IN_DEGREES = shapely.box(11.5755, 48.1372, 11.5759, 48.1375)


def shapes_in(source, event=LOCAL):
    near = district_of(read_map(source), event)
    rings = (near.outlines(index) for index in range(len(near.buildings)))
    return [
        shapely.Polygon(each[0], each[1:]) if solid else shapely.LineString(each[0])
        for each, solid in zip(rings, near.buildings["solid"], strict=True)
    ]


def assert_is_the_block_in_degrees(source, event=ON_EARTH):
    (found,) = shapes_in(source, event)
    assert found.hausdorff_distance(shapely.transform(IN_DEGREES, lambda xy: to_metres(event.frame, xy))) < 0.02


def projected(shape, crs):
    forward = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shape, lambda xy: np.column_stack(forward(*xy.T)))


def test_holes_multipolygons_and_lines_are_read_and_points_passed_over():
    court = shapely.box(0, 20, 30, 50).difference(shapely.box(10, 30, 20, 40))
    wall = shapely.LineString([(0, -10), (30, -10), (30, -20)])
    found = shapes_in(collection([court, shapely.MultiPolygon([HOUSE, SHED]), shapely.Point(5, 5), wall]))
    assert len(found) == 4
    assert all(any(shape.equals(wanted) for shape in found) for wanted in (court, HOUSE, SHED, wall))


@pytest.mark.parametrize("clockwise", [False, True])
def test_walls_face_outwards_whichever_way_the_ring_runs(clockwise):
    court = shapely.orient_polygons(HOUSE.difference(shapely.box(5, 3, 15, 7)), exterior_cw=clockwise)
    walls = district_of(read_map(collection([court])), LOCAL).walls
    x, y = walls["x"] + walls["dx"] / 2 + 0.01 * walls["dy"], walls["y"] + walls["dy"] / 2 - 0.01 * walls["dx"]
    assert len(walls) == 8
    assert not shapely.contains_xy(court, x, y).any()


@pytest.mark.parametrize(
    ("tags", "height"),
    [
        ({"height": "12 m"}, 12),
        ({"height": "12,5"}, 12.5),
        ({"height": "40 ft"}, 12.192),
        ({"HEIGHT": 9, "building:levels": 20}, 9),
        ({"building:levels": "4"}, 13),
        ({"tags": {"building": "yes", "building:levels": "2;5"}}, 16),
        ({"num_floors": 3, "height": None, "theme": "buildings"}, 10),
        ({"height": "tall"}, math.inf),
        ({"height": -9999}, math.inf),
        ({"height": 0}, math.inf),
    ],
)
def test_heights(tags, height):
    assert read_map(collection([HOUSE], **{key: [tag] for key, tag in tags.items()})).heights == pytest.approx([height])


@pytest.mark.parametrize(
    "tags",
    [
        *({"highway": "primary"}, {"leisure": "park"}, {"building": "no"}, {"building": "roof"}, {"barrier": "fence"}),
        *({"golf": "fairway"}, {"landcover": "grass"}, {"demolished:building": "yes"}, {"building": "bridge"}),
        *({"building": "yes", key: tag} for key, tag in (("wall", "no"), ("man_made", "bridge"), ("layer", "-1"))),
        {"building": "parking", "building:levels": "0", "building:levels:underground": "2"},
        {"building": "yes", "building:min_level": "2", "building:levels": "4"},
    ],
)
def test_what_is_no_wall_is_passed_over(tags):
    document = collection([HOUSE, SHED], **{key: [None, tag] for key, tag in tags.items()})
    assert [shape.equals(HOUSE) for shape in shapes_in(document)] == [True]


def test_among_osms_tags_only_buildings_and_walls_count():
    tags = {
        "house": {"building": "yes", "layer": "-1", "building:levels": "2"},
        "wall": {"barrier": "wall", "@id": "way/2"},
        "drawn by hand": {"height": 3},
        "slope": {"piste:type": "downhill"},
        "member": {"@id": "way/5"},
    }
    document = collection([HOUSE] * len(tags))
    for feature, (name, own) in zip(document["features"], tags.items(), strict=True):
        feature["properties"] = own | {"name": name}
    assert read_map(document).names == ["house", "wall", "drawn by hand"]
    assert len(read_map(collection([HOUSE, SHED], roof_material=["tile", "tin"]))) == 2


def test_names_come_from_the_name_the_address_the_id_or_the_order():
    tags = [{"name": "Rathaus"}, {"names": {"primary": "Hof"}}, {"addr:street": "Tal", "addr:housenumber": 4}]
    document = collection([HOUSE] * 5)
    for feature, properties in zip(document["features"], [*tags, {"@id": "way/7"}, None], strict=True):
        feature["properties"] = properties
    assert read_map(document).names == ["Rathaus", "Hof", "Tal 4", "way/7", "building 5"]


def test_bad_rings_are_repaired_or_skipped_with_a_warning():
    rings = [[(0, 0), (10, 10), (10, 0), (0, 10), (0, 0)], [(0, 0), (5, 5)], [(40, 0), (50, 0), (50, 10), (40, 10)]]
    document = {"features": [{"geometry": {"type": "Polygon", "coordinates": [ring]}} for ring in rings]}
    with (
        pytest.warns(InputWarning, match="feature 1, .*repaired"),
        pytest.warns(InputWarning, match="feature 2, .*skip"),
    ):
        assert sorted(shape.area for shape in shapes_in(document)) == [25, 25, 100]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_degrees_one_feature_to_a_line(tmp_path, encoding):
    features = collection([IN_DEGREES, shapely.Point(11.5, 48.1)])["features"]
    (tmp_path / "map.geojsonl").write_text("\r\n".join(map(json.dumps, features)), encoding=encoding)
    assert_is_the_block_in_degrees(tmp_path / "map.geojsonl")


def test_a_declared_projection_is_converted():
    crs = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}}
    assert_is_the_block_in_degrees(collection([projected(IN_DEGREES, 3857)]) | crs)


def test_a_table_on_a_grid_takes_degrees_or_its_own_metres():
    x, y = shapely.get_coordinates(projected(IN_DEGREES.buffer(5e-4, 1), 32632))[:3].T
    (event,) = nlosloc.read({"sensor": list("abc"), "x_m": x, "y_m": y, "aoa_deg": 0}, aoa_sigma=1, crs="EPSG:32632")
    for shape in (IN_DEGREES, projected(IN_DEGREES, 32632)):
        assert shapes_in(collection([shape]), event)[0].hausdorff_distance(projected(IN_DEGREES, 32632)) < 0.02


@pytest.mark.parametrize(
    ("shape", "event", "words"),
    [
        (IN_DEGREES, LOCAL, "in degrees, and the table in metres"),
        (HOUSE, ON_EARTH, "in metres with no coordinate system"),
        (shapely.transform(IN_DEGREES, lambda xy: xy[:, ::-1]), ON_EARTH, "km from the sensors.*order of its axes"),
    ],
)
def test_a_map_in_other_coordinates_is_named(shape, event, words):
    assert re.search(words, district_of(read_map(collection([shape])), event).problem)


@pytest.mark.parametrize(("suffix", "crs"), [(".gpkg", 4326), (".gpkg", 32632), (".shp", 25832), (".fgb", 4326)])
def test_gis_files(tmp_path, suffix, crs):
    geometry, columns = shapely.to_wkb([projected(IN_DEGREES, crs)]), [np.array([14.0]), np.array(["Hof"], object)]
    path = tmp_path / f"map{suffix}"
    pyogrio.raw.write(path, geometry, columns, ["height", "name"], geometry_type="Polygon", crs=f"EPSG:{crs}")
    assert_is_the_block_in_degrees(path)
    assert (read_map(path).heights.tolist(), read_map(path).names) == ([14], ["Hof"])


def test_openstreetmaps_own_xml(tmp_path):
    corners = enumerate(IN_DEGREES.exterior.coords[:4], start=1)
    nodes = "".join(f'<node id="{k}" lat="{lat}" lon="{lon}"/>' for k, (lon, lat) in corners)
    ring = "".join(f'<nd ref="{k}"/>' for k in (1, 2, 3, 4, 1))
    house = f'<way id="8">{ring}<tag k="building" v="yes"/><tag k="building:levels" v="5"/></way>'
    road = '<way id="9"><nd ref="1"/><nd ref="3"/><tag k="highway" v="service"/></way>'
    (tmp_path / "map.osm").write_text(f'<?xml version="1.0"?>\n<osm version="0.6">{nodes}{house}{road}</osm>')
    assert_is_the_block_in_degrees(tmp_path / "map.osm")
    assert read_map(tmp_path / "map.osm").heights.tolist() == [16]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.geojson", "", "no buildings"),
        ("a.geojson", '{"type": "FeatureCollection", "features": [{"type": "Fea', "is not GeoJSON"),
        ("a.geojson", "x_m,y_m\n1,2", "is not GeoJSON"),
        ("a.json", '{"elements": []}', "Overpass"),
        ("a.kml", "<kml/>", "is XML"),
        ("a.gpkg", "nonsense", "cannot be read as a map"),
        ("a.shp", "nonsense", "needs its .shx"),
    ],
)
def test_what_is_no_map_is_refused_by_name(tmp_path, name, content, words):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{words}"):
        read_map(tmp_path / name)


def test_limits_are_checked_before_anything_is_parsed(tmp_path):
    with (tmp_path / "large.geojson").open("wb") as file:
        file.truncate(outlines.LARGEST_FILE + 1)
    with pytest.raises(InputError, match="limit of 400 MiB"):
        read_map(tmp_path / "large.geojson")
    (tmp_path / "many.geojson").write_text('"coordinates"' * (outlines.MOST_FEATURES + 1))
    with pytest.raises(InputError, match="limit for a map is 500,000"):
        read_map(tmp_path / "many.geojson")


def test_a_file_is_read_once_until_it_changes(tmp_path):
    (path := tmp_path / "map.geojson").write_text(json.dumps(collection([HOUSE])))
    assert read_map(path) is read_map(path)
    path.write_text(json.dumps(collection([HOUSE, SHED])))
    assert len(read_map(path)) == 2


_PLAIN = st.none() | st.floats() | st.integers(-50, 50) | st.text(max_size=3)
_VALUES = st.recursive(_PLAIN, lambda inner: st.lists(inner, max_size=4), max_leaves=12)
_RINGS = st.lists(st.lists(st.tuples(*[st.integers(0, 3) | st.floats()] * 2), max_size=6), max_size=3)
_KINDS = st.sampled_from(["Polygon", "MultiPolygon", "LineString", "MultiLineString", "GeometryCollection", None])
_GEOMETRIES = st.fixed_dictionaries({"type": _KINDS, "coordinates": _VALUES | _RINGS})
_TAGS = st.dictionaries(st.sampled_from(["height", "building", "name", "names", "tags", "building:levels"]), _VALUES)


@settings(max_examples=300)
@given(st.lists(st.fixed_dictionaries({"geometry": _GEOMETRIES, "properties": _TAGS}), max_size=3))
def test_any_features_give_sound_walls_or_an_input_error(features):
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        near = district_of(read_map({"features": features}), LOCAL)
        assert np.isfinite(near.ends).all()
        assert bool(near.problem) != bool(len(near.walls))
