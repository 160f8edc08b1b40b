"""Recordings that other programs wrote."""

import hashlib
import json
import math
import re
import tarfile
import tracemalloc
import wave
import zipfile

import numpy as np
import pytest
from foreign_sigmf import CIRCLE, LINE, C, edit, encode, off_by, qpsk, record, samples, silence, stamp, tone

from nlosloc.formats.recordings.table import measure_recordings
from nlosloc.models.errors import InputError, InputWarning
from nlosloc.radio.options import Options

DELAY = 412.3e-9
PATH = [(DELAY, 130, 1)]


@pytest.fixture
def against(tmp_path):
    """The row of a recording, timed against a plain one."""
    reference = record(tmp_path / "reference")

    def measure(path, site=None, **options):
        if site:
            (tmp_path / "site.toml").write_text(site)
        return measure_recordings([reference, path], Options(**options), site and tmp_path / "site.toml")[1]

    return measure


def check(row, bearing=130, delay=DELAY):
    assert row.reading.arrival == pytest.approx(delay, abs=4e-9)
    assert bearing is None or off_by(90 - math.degrees(row.reading.angle), bearing) < 0.2


def array(tmp_path, **changes):
    return record(tmp_path / "roof.1", **{"paths": PATH, "points": CIRCLE, "heading": 70} | changes)


@pytest.mark.parametrize(
    "datatype",
    ["ci8", "cu8", *(f"c{kind}_{end}" for kind in ("f32", "f64", "i16", "u16", "i32", "u32") for end in ("le", "be"))],
)
def test_every_complex_type(against, tmp_path, datatype):
    row = against(array(tmp_path, datatype=datatype))
    check(row)
    assert (row.sensor, row.place.east, row.place.north) == ("roof.1", 11.5, 48.1)


def test_floors_are_the_papers_and_can_be_set(against, tmp_path):
    usual, bare = (against(array(tmp_path), **floors).reading for floors in ({}, {"angle_floor": 0, "delay_floor": 0}))
    assert math.degrees(usual.angle_sigma) == pytest.approx(3, abs=0.01)
    assert usual.arrival_sigma * math.sqrt(2) * C == pytest.approx(4, abs=0.02)
    assert 0 < math.degrees(bare.angle_sigma) < 0.05
    assert 0 < bare.arrival_sigma < 1e-9


def test_the_specifications_line_facing_west(against, tmp_path):
    reading = against(array(tmp_path, points=LINE, heading=270, paths=[(DELAY, 45, 1)])).reading
    assert off_by(90 - math.degrees(reading.angle), 315) < 0.2
    assert math.degrees(reading.axis) % 180 == pytest.approx(90)


def test_global_geolocation_and_aperture_bearing(against, tmp_path):
    header = {"core:geolocation": {"type": "Point", "coordinates": [11.501, 48.102]}}
    assert against(array(tmp_path, header=header)).place.east == 11.5
    capture = {"core:geolocation": None, "spatial:aperture_azimuth": None, "spatial:aperture_bearing": {"azimuth": 70}}
    row = against(array(tmp_path, header=header, capture=capture))
    check(row)
    assert (row.place.east, row.place.north) == (11.501, 48.102)


@pytest.mark.parametrize("offset", [0, 10**12])
def test_the_stamp_has_nanoseconds_and_belongs_to_sample_start(against, tmp_path, offset):
    capture = {"core:sample_start": offset + 1000, "core:datetime": stamp(123_457e-9 + 1000 / 4e6)}
    check(against(array(tmp_path, start=123_457e-9, capture=capture, header={"core:offset": offset})))


def test_a_stamp_on_a_later_capture_times_the_earlier(against, tmp_path):
    later = {"core:sample_start": 6000, "core:datetime": stamp(1.5e-3)}
    check(against(edit(array(tmp_path, capture={"core:datetime": None}), lambda meta: meta["captures"].append(later))))


def test_a_pause_between_captures(against, tmp_path):
    values = np.concatenate([samples(PATH, seed=5, start=t, seconds=s) for t, s in ((-1e-3, 5e-4), (2.0003e-4, 1e-3))])
    meta = record(tmp_path / "paused", values=values, start=-1e-3)
    edit(meta, lambda meta: meta["captures"].append({"core:sample_start": 2000, "core:datetime": stamp(2.0003e-4)}))
    check(against(meta), None)
    edit(meta, lambda meta: meta["captures"][1].update({"core:datetime": "2024-05-06T07:08:30.000200Z"}))
    with pytest.warns(InputWarning, match="resumes.*too coarse"):
        check(against(meta), None, DELAY - 3e-8)


def test_dropped_samples(against, tmp_path):
    values = np.delete(samples(PATH, points=CIRCLE, heading=70, seed=5), slice(1000, 1777), axis=0)
    meta = array(tmp_path, values=values, capture={"core:global_index": 50})
    edit(meta, lambda meta: meta["captures"].append({"core:sample_start": 1000, "core:global_index": 1827}))
    with pytest.warns(InputWarning, match="roof.1.sigmf-meta.*777 dropped"):
        check(against(meta))


def test_a_calibration_capture_is_passed_over(against, tmp_path):
    values = samples(PATH, points=CIRCLE, heading=70, seed=5)
    values[:5000] = 9 * values[:5000, :1]
    meta = array(tmp_path, values=values, capture={"spatial:calibration": {"caltype": "xcorr"}})
    check(against(edit(meta, lambda meta: meta["captures"].append({"core:sample_start": 5000}))))


def test_a_dataset_with_headers(against, tmp_path):
    meta = array(
        tmp_path, header={"core:dataset": "raw.bin", "core:trailing_bytes": 5}, capture={"core:header_bytes": 3}
    )
    edit(meta, lambda meta: meta["captures"].append({"core:sample_start": 500, "core:header_bytes": 7}))
    data = meta.with_suffix(".sigmf-data").read_bytes()
    meta.with_suffix(".sigmf-data").unlink()
    (tmp_path / "raw.bin").write_bytes(b"abc" + data[:20000] + b"1234567" + data[20000:] + b"tail.")
    check(against(meta))


def test_coarse_stamps(against, tmp_path):
    with pytest.warns(InputWarning, match="too coarse.*exact trigger"):
        check(against(array(tmp_path, capture={"core:datetime": "2024-05-06T07:08:30Z"})))
    with pytest.warns(InputWarning, match="too coarse.*300 m.*widened"):
        reading = against(
            array(tmp_path, start=7.4e-6, capture={"core:datetime": "2024-05-06T07:08:30.000007Z"})
        ).reading
    assert 3e-7 < abs(reading.arrival - DELAY) < 2 * reading.arrival_sigma
    with pytest.warns(InputWarning, match="too coarse.*left empty|needs two"):
        assert against(array(tmp_path, capture={"core:datetime": "2024-05-06T07:08:30.001Z"})).reading.arrival is None


def pack(archive, files):
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in files:
                zipped.write(file, f"inner/{file.name}")
    else:
        with tarfile.open(archive, {".gz": "w:gz", ".xz": "w:xz"}.get(archive.suffix, "w")) as tar:
            for file in files:
                tar.add(file, f"inner/{file.name}")
    return archive


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_whole_and_truncated(against, tmp_path, suffix):
    meta = array(tmp_path, datatype="ci8")
    archive = pack(tmp_path / f"mast{suffix}", [meta, meta.with_suffix(".sigmf-data")])
    check(against(archive))
    assert against(archive).sensor == "mast"
    archive.write_bytes(archive.read_bytes()[:30000])
    with pytest.raises(InputError, match=f"mast{suffix}.*truncated"):
        against(archive)


def test_an_archive_of_several_sensors(tmp_path):
    record(tmp_path / "a")
    array(tmp_path)
    rows = measure_recordings([pack(tmp_path / "all.sigmf", sorted(tmp_path.iterdir()))], Options())
    assert [row.sensor for row in rows] == ["a", "roof.1"]
    check(rows[1])


def test_a_collection_with_a_file_and_a_phase_for_each_element(against, tmp_path):
    values = samples(PATH, points=CIRCLE, heading=70, seed=5)
    for k in range(5):
        record(
            tmp_path / f"channel{k}",
            values=values[:, [k]] * np.exp(1j * np.radians(50 * k)),
            header={"spatial:num_elements": 5, "spatial:channel_index": k},
            capture={"spatial:phase_offset": 50 * k, "spatial:aperture_azimuth": 70},
        )
    streams = [{"name": f"channel{k}", "hash": ""} for k in (3, 0, 4, 1, 2)]
    fields = {"core:streams": streams, "spatial:element_geometry": [{"point": point} for point in CIRCLE]}
    (tmp_path / "mast.sigmf-collection").write_text(json.dumps({"collection": fields}))
    check(against(tmp_path / "mast.sigmf-collection"))
    with pytest.warns(InputWarning, match="one channel of an array.*sigmf-collection"):
        against(tmp_path / "channel0.sigmf-meta")


@pytest.mark.parametrize("evidence", ["mid-sample", "empty", "hash", "capture"])
def test_a_truncated_file_is_refused_by_name(against, tmp_path, evidence):
    meta = array(tmp_path)
    data = meta.with_suffix(".sigmf-data")
    changes = {
        "hash": lambda meta: meta["global"].update({"core:sha512": hashlib.sha512(data.read_bytes()).hexdigest()}),
        "capture": lambda meta: meta["captures"].append({"core:sample_start": 7000}),
    }
    check(against(edit(meta, changes.get(evidence, id))))
    data.write_bytes(data.read_bytes()[: {"mid-sample": 200_008, "empty": 0}.get(evidence, 200_000)])
    with pytest.raises(InputError, match=r"roof\.1\.sigmf-data is truncated"):
        against(meta)


def test_small_departures_from_the_specification_get_a_warning(against, tmp_path):
    meta = edit(
        array(tmp_path), lambda meta: meta["annotations"].append({"core:sample_start": 0, "core:sample_count": 8001})
    )
    with pytest.warns(InputWarning, match=r"roof\.1\.sigmf-data may be truncated: an annotation ends 1 past"):
        check(against(meta))
    with pytest.warns(InputWarning, match="aperture_bearing is a plain number"):
        check(against(array(tmp_path, capture={"spatial:aperture_azimuth": None, "spatial:aperture_bearing": 70})))


def test_gains_from_the_site_file_let_an_echo_be_told_apart(against, tmp_path):
    gains, paths = np.array([0, 5, -4, 2, -3]), [*PATH, (DELAY, 190, 0.4j)]
    heard = samples(paths, points=CIRCLE, heading=70, snr=300) * 10 ** (gains / 20)
    meta = array(tmp_path, values=heard + samples(wave=silence, points=CIRCLE, seed=5))
    with pytest.warns(InputWarning, match="fits no direction.*gains"):
        assert off_by(90 - math.degrees(against(meta).reading.angle), 130) > 1
    check(against(meta, f"version = 3\n[sensors.'roof.1']\ngain_db = {gains.tolist()}"))


def test_elements_for_a_single_channel_get_a_warning(against, tmp_path):
    with pytest.warns(InputWarning, match="one.sigmf-meta: no angle: elements_m has 2 elements.*stereo WAV"):
        against(record(tmp_path / "one"), "version = 1\n[sensors.one]\nelements_m = [[0, 0], [0, 0.1]]")


def test_missing_metadata_is_named_and_a_site_file_gives_it(against, tmp_path):
    keys = [
        "core:geolocation",
        "core:frequency",
        "core:datetime",
        "spatial:element_geometry",
        "spatial:aperture_azimuth",
    ]
    values = samples(PATH, points=CIRCLE, heading=70, seed=5, start=1e-7) * np.exp(1j * np.radians([0, 9, 80, -70, 33]))
    meta = array(tmp_path, values=values, capture=dict.fromkeys(keys), header={"core:sample_rate": None})
    with pytest.raises(InputError, match=r"roof\.1.*core:sample_rate and core:frequency and core:geolocation.*--site"):
        against(meta)
    site = 'version = 1\n[sensors.reference]\n[sensors."roof.1"]\nlat = 48.101\nlon = 11.502\n'
    site += "sample_rate_hz = 4e6\nfrequency_hz = 795e6\n"
    with pytest.warns(InputWarning) as caught:
        reading = against(meta, site).reading
    assert all(key in " ".join(str(one.message) for one in caught) for key in keys[2:])
    assert (reading.angle, reading.arrival) == (None, None)
    site += f'start = "{stamp(1e-7)}"\nheading_deg = 70\nelements_m = {np.array(CIRCLE).tolist()}\ndelay_ns = 100\n'
    row = against(meta, site + 'phase_deg = [0, 9, 80, -70, 33]\n[defaults]\nwalls_deg = "0|90"')
    check(row, delay=DELAY - 1e-7)
    assert (row.place.north, row.place.walls) == (48.101, "0|90")


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ("[defaults]", "first line: version = "),
        ("version = 4", "Upgrade"),
        ("version = ", "not TOML"),
        ("version = 1\n[defaults]\nheading = 3", "Did you mean heading_deg"),
        ("version = 1\n[defaults]\nlat = 3", "both lat and lon"),
        ("version = 1\n[defaults]\nlat = 91\nlon = 0", "lat is 91"),
        ("version = 1\n[defaults]\nheading_deg = nan", "heading_deg is nan"),
        ("version = 1\n[defaults]\nstart = 2024-05-06T07:08:30.000000001Z", "in quotes"),
        ("version = 1\n[defaults]\nelements_m = [[0, 1]]", "each of the 5 channels"),
        ("version = 1\n[defaults]\nphase_deg = [0]", "each of the 5 channels"),
        ("version = 3\n[defaults]\ngain_db = [0]", "each of the 5 channels"),
        ("version = 3\n[defaults]\ngain_db = [0, 0, 0, 0, 1e9]", "within 60"),
        ("version = 1\n[defaults]\nwalls_deg = 'north'", "walls_deg"),
        ("version = 1\n[sensors.'roof.1']\nx_m = 0\ny_m = 0", "one way"),
    ],
)
def test_a_bad_site_file(against, tmp_path, site, message):
    with pytest.raises(InputError, match=message):
        against(array(tmp_path), site)


@pytest.mark.filterwarnings("ignore::nlosloc.models.errors.InputWarning")
@pytest.mark.parametrize("junk", ["x", -1, 1e308, float("nan"), True, [], [[]], [1, "a"], {"point": 3}])
def test_no_field_can_cause_a_traceback(tmp_path, junk):
    meta = array(tmp_path, seconds=1e-4)
    original = json.loads(meta.read_text())
    header = [
        *original["global"],
        "core:offset",
        "core:sha512",
        "core:dataset",
        "core:extensions",
        "spatial:channel_index",
    ]
    capture = [*original["captures"][0], "core:global_index", "core:header_bytes", "spatial:aperture_bearing"]
    documents = [junk, *(original | {key: junk} for key in original)]
    documents += [original | {"global": original["global"] | {key: junk}} for key in header]
    documents += [original | {"captures": [original["captures"][0] | {key: junk}]} for key in capture]
    refusals = []
    for document in documents:
        meta.write_text(json.dumps(document))
        try:
            measure_recordings([meta], Options())
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 10
    assert all("roof.1" in refusal or "does not exist" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"core:datatype": "rf32_le"}}, "a complex type"),
        ({"header": {"core:metadata_only": True}}, "metadata_only"),
        ({"lon_lat": (1.3, 103.8)}, "longitude first"),
        ({"values": np.full((500, 5), np.nan + 0j)}, "NaN"),
        ({"capture": {"spatial:element_geometry": [{"point": [0, 0, 0]}] * 3}}, "each of the 5 channels"),
    ],
)
def test_unusable_recordings(against, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        against(array(tmp_path, **changes))


@pytest.mark.parametrize(
    ("odd", "has_angle", "reason"),
    [
        ({"wave": silence}, False, "above the noise"),
        ({"wave": tone, "snr": 40}, True, "pure tone"),
        ({"start": 5e-3}, True, "do not overlap"),
        ({"start": -20}, True, "does not overlap"),
        ({"centre": 806e6, "wave": silence}, False, "no overlap in frequency|above the noise"),
        ({"wave": lambda t: 9 * qpsk(t + 0.1)}, True, "no common signal"),
        ({"seconds": 1e-6}, False, "too few samples"),
    ],
)
@pytest.mark.filterwarnings("ignore:The recordings share no frequency. odd at 806 MHz")
def test_one_useless_recording_costs_the_others_nothing(tmp_path, odd, has_angle, reason):
    paths = [record(tmp_path / "odd", points=CIRCLE, **odd), record(tmp_path / "a"), array(tmp_path)]
    with pytest.warns(InputWarning, match=f"odd: no .*({reason})"):
        rows = measure_recordings(paths, Options())
    assert (rows[0].reading.arrival, rows[0].reading.angle is not None) == (None, has_angle)
    check(rows[2])


def test_a_burst_is_found_in_long_files_that_are_read_in_pieces(tmp_path):
    rng, paths = np.random.default_rng(0), []
    for name, delay, start in (("a", 0, 0), ("b", DELAY, 0.25)):
        values = rng.standard_normal((6_000_000, 2), dtype=np.float32).view(np.complex64) * 0.1
        for at, later, gain in ((1.1, delay, 1), (0.5, -delay, 0.5)):
            first = round((at - start) * 4e6)
            values[first : first + 8000] += samples([(later, 0, gain)], snr=300, start=at)
        paths.append(record(tmp_path / name, start=start, values=values[:9], datatype="ci8"))
        paths[-1].with_suffix(".sigmf-data").write_bytes(encode(values, "ci8"))
    tracemalloc.start()
    check(measure_recordings(paths, Options(duration=0.01))[1], None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
    for options, delay in ((Options(bursts=False), DELAY), (Options(start=0.495, duration=0.01), -DELAY)):
        reading = measure_recordings(paths, options)[1].reading
        assert reading.arrival == pytest.approx(delay, abs=1.5e-8)


PLAN = """version = 1
packet_ms = 2
start_ms = 0.5
[receiver]
name = "hub"
x_m = 0
y_m = 0
delay_ns = 40
link_delay_ns = 15
[relays.near]
x_m = 30
y_m = 40
slot_ms = 3
delay_ns = 75
[relays.far]
x_m = 500
y_m = 0
slot_ms = 6.00001
link_m = 321
"""


@pytest.fixture
def relayed(tmp_path):
    """The emission reaches hub, near and far after 100, 350 and −200 ns."""

    def air(t):
        slots = (0, 100e-9 + 40e-9), (3e-3, 350e-9 + 90e-9 + 50 / C), (6.00001e-3, -200e-9 + 15e-9 + 321 / C)
        return sum(
            qpsk(t - slot - late) * (abs(t - slot - 1.5e-3) < 1e-3) * tone(t, slot * 1e5) for slot, late in slots
        )

    receiver = record(
        tmp_path / "rx", wave=air, seconds=9e-3, capture={"core:datetime": None, "core:geolocation": None}
    )

    def measure(plan=PLAN, others=()):
        (tmp_path / "plan.toml").write_text(plan)
        return measure_recordings([*others, receiver], Options(), None, tmp_path / "plan.toml")

    return measure


def test_a_relay_plan_with_cables_and_links(relayed, tmp_path):
    rows = relayed(others=[record(tmp_path / "near", points=CIRCLE, paths=PATH)])
    assert [(row.sensor, row.place.east) for row in rows] == [("hub", 0), ("near", 30), ("far", 500)]
    check(rows[1], 130, 250e-9)
    check(rows[2], None, -300e-9)
    deaf = relayed(PLAN.replace("[receiver]", "[receiver]\nlistens = false"))
    assert [row.sensor for row in deaf] == ["near", "far"]
    check(deaf[1], None, -550e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("slot_ms = 3", "slot_ms = 30", "near's slot, 30.5 ms in, is not in the recording"),
        ("slot_ms = 3", "slot_ms = 1", "hub and near overlap"),
        ("slot_ms = 3", "", "slot_ms is missing"),
        ("slot_ms = 3", "slots_ms = 3", "Did you mean slot_ms"),
        ("packet_ms = 2", "", "packet_ms is missing"),
        ("x_m = 30\ny_m = 40", "", "no position"),
        ('"hub"', '"far"', "a name that no relay has"),
        ("relays.far", "relays.rx", "one recording from the receiver"),
    ],
)
def test_a_bad_plan(relayed, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        relayed(PLAN.replace(old, new))


def test_blocks_that_each_have_a_header_are_one_run(against, tmp_path):
    meta = array(tmp_path, capture={"core:header_bytes": 4})
    blocks = [{"core:sample_start": first, "core:header_bytes": 4} for first in range(100, 8000, 100)]
    edit(meta, lambda meta: meta["captures"].extend(blocks))
    data = meta.with_suffix(".sigmf-data")
    whole = data.read_bytes()
    data.write_bytes(b"".join(b"\xff" * 4 + whole[first : first + 4000] for first in range(0, len(whole), 4000)))
    check(against(meta))


@pytest.mark.parametrize("first", [None, 10])
def test_a_later_captures_heading_and_place_are_used(against, tmp_path, first):
    meta = array(tmp_path, capture={"spatial:aperture_azimuth": first})
    moved = {"spatial:aperture_azimuth": 70, "core:geolocation": {"type": "Point", "coordinates": [11.501, 48.1]}}
    row = against(edit(meta, lambda meta: meta["captures"].append({"core:sample_start": 500, **moved})))
    check(row)
    assert row.place.east == 11.501


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("2024-05-06T07:08:30.0000000000000000000Z", stamp(0)), ("2016-12-31T23:59:60.250000000Z",) * 2],
)
def test_any_valid_stamp(tmp_path, ours, theirs):
    paths = [
        record(tmp_path / "a", capture={"core:datetime": theirs}),
        array(tmp_path, capture={"core:datetime": ours}),
    ]
    check(measure_recordings(paths, Options())[1])


def channel_files(tmp_path, header=lambda k: {}, capture=lambda k: {}, whole=None):
    values = samples(PATH, points=CIRCLE, heading=70, seed=5)
    for k in range(5):
        record(tmp_path / f"channel{k}", values=values[:, [k]], header=header(k), capture=capture(k))
    fields = {"core:streams": [{"name": f"channel{k}", "hash": ""} for k in range(5)], **(whole or {})}
    (tmp_path / "mast.sigmf-collection").write_text(json.dumps({"collection": fields}))
    return tmp_path / "mast.sigmf-collection"


def test_a_collection_gives_an_angle_wherever_its_array_is_described_or_says_why_not(against, tmp_path):
    def own(k):
        return {"spatial:element_geometry": [{"point": CIRCLE[k]}], "spatial:aperture_azimuth": 70 if k == 2 else None}

    check(against(channel_files(tmp_path, lambda k: {"spatial:channel_index": k}, own)))
    check(against(channel_files(tmp_path, capture=own, whole={"spatial:num_elements": 5})))
    site = f"version = 1\n[sensors.mast]\nheading_deg = 70\nelements_m = {np.array(CIRCLE).tolist()}"
    check(against(channel_files(tmp_path), site))
    with pytest.warns(InputWarning, match='channel0, channel1.*no angle.*sensors."mast"'):
        against(channel_files(tmp_path))


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"header": lambda k: {"core:sample_rate": 4e6 + 1e5 * (k == 3)}}, "4000000 and 4100000 Hz"),
        ({"capture": lambda k: {"core:frequency": 795e6 + 1e6 * (k == 3)}}, "differ in their captures"),
    ],
)
def test_an_arrays_channels_must_be_alike(against, tmp_path, odd, words):
    with pytest.raises(InputError, match=words):
        against(channel_files(tmp_path, whole={"spatial:num_elements": 5}, **odd))


RAW_SITE = f'version = 2\n[defaults]\nlat = 48.1\nlon = 11.5\nfrequency_hz = 795e6\nstart = "{stamp(0)}"\n'


@pytest.mark.parametrize(
    ("suffix", "datatype"), [("cu8", "cu8"), ("cs8", "ci8"), ("cs16", "ci16_le"), ("cf32", "cf32_le")]
)
def test_raw_samples_with_a_site_file(against, tmp_path, suffix, datatype):
    path = tmp_path / f"roof.{suffix}"
    path.write_bytes(encode(samples(PATH, seed=5), datatype))
    with pytest.raises(InputError, match="sample_rate_hz and frequency_hz and lat"):
        against(path)
    check(against(path, RAW_SITE + "sample_rate_hz = 4e6"), None)
    path.write_bytes(encode(samples(PATH, points=CIRCLE, heading=70, seed=5), datatype))
    site = (
        f"{RAW_SITE}sample_rate_hz = 4e6\n[sensors.roof]\nheading_deg = 70\nelements_m = {np.array(CIRCLE).tolist()}\n"
    )
    with pytest.raises(InputError, match="channels is missing"):
        against(path, site)
    check(against(path, site + "channels = 5"))


@pytest.mark.parametrize(("width", "datatype"), [(1, "cu8"), (2, "ci16_le"), (4, "ci32_le")])
def test_iq_wav(against, tmp_path, width, datatype):
    def written(channels):
        with wave.open(str(tmp_path / "roof.wav"), "wb") as file:
            file.setparams((channels, width, 4_000_000, 0, "NONE", ""))
            file.writeframes(encode(samples(PATH, seed=5), datatype))
        return tmp_path / "roof.wav"

    whole = written(2).read_bytes()
    check(against(written(2), RAW_SITE), None)
    with pytest.raises(InputError, match="not IQ"):
        against(written(1), RAW_SITE)
    for size in (0, 10, 30, 44, 5000):
        (tmp_path / "roof.wav").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"roof\.wav is truncated"):
            against(tmp_path / "roof.wav", RAW_SITE)
