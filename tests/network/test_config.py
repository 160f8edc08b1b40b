"""Configs, keys and a node's own rows. No test here opens a socket."""

import math
import stat
from decimal import Decimal

import pytest

from nlosloc import InputError, InputWarning
from nlosloc.network.config import read_config, write_config
from nlosloc.network.keys import read_key
from nlosloc.network.rows import Rows

HEAD = 'version = 1\nname = "S1"\naddress = "tcp://127.0.0.1:7101"\nx_m = 3\ny_m = 4\n'
NEIGHBOUR = '[[neighbours]]\nname = "S2"\naddress = "tcp://127.0.0.1:7102"\n'
PLAIN = HEAD + NEIGHBOUR
# Users keep files like this one. It must always load, and mean the same.
EVERY_KEY_OF_VERSION_1 = """
version = 1
name = "Mast \\"Süd\\""
address = "tcp://*:7101"
key_file = "S1.key"
allow_unencrypted = false
measurements = "rows.csv"
lat = 48.001
lon = 11.0
origin = { lat = 48.0, lon = 11.0 }
area = [10.99, 47.99, 11.01, 48.01]
seed = 7
aoa_sigma_deg = 2
tdoa_sigma_m = 5.0
walls_deg = "0|90"
declination_deg = 4
wave_speed_m_s = 343
timeout_s = 20
start_timeout_s = 90
row_timeout_s = 1

[[neighbours]]
name = "S2"
address = "tcp://s2.example:7101"
public_key = "0123456789abcdefghijklmnopqrstuvwxyzABCD"
"""


@pytest.fixture
def load(tmp_path):
    def read(text, rows=""):
        (tmp_path / "rows.csv").write_text(rows, encoding="utf-8")
        (tmp_path / "node.toml").write_text(text, encoding="utf-8")
        return read_config(tmp_path / "node.toml")

    return read


def test_version_1_keeps_its_meaning(load, tmp_path):
    config = load(EVERY_KEY_OF_VERSION_1, "event,bearing_deg,toa_s\n007,86,2.5\n")
    assert config.key_file == str(tmp_path / "S1.key")
    assert (config.timeouts.silence, config.timeouts.start, config.timeouts.row, config.seed) == (20, 90, 1, 7)
    assert config.profile().area.y_max == pytest.approx(1112, abs=1)
    heard, end = Rows(config).take(0)
    assert (heard.event, heard.row.sensor, heard.clock, heard.timing, end) == ("007", 'Mast "Süd"', 857.5, "toa", None)
    assert (heard.row.x, heard.row.y, heard.row.aoa) == pytest.approx((0, 111.19, 0), abs=0.01)
    assert (heard.row.aoa_sigma, heard.row.arrival_sigma) == pytest.approx((math.radians(2), 5 / math.sqrt(2)))
    write_config(config, tmp_path / "again.toml")
    assert read_config(tmp_path / "again.toml") == config


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("version = 1\n", ""), "version = 1"),
        (PLAIN.replace("version = 1", "version = 2\nnew = 1"), "Upgrade"),
        (PLAIN.replace('"S1"', "S1"), "line 2"),
        ("timeout = 3\n" + PLAIN, "Did you mean timeout_s"),
        ("timeout_s = nan\n" + PLAIN, "timeout_s"),
        (HEAD, "`neighbours`"),
        (PLAIN.replace("y_m = 4", "lat = 4"), "x_m and y_m"),
        (PLAIN.replace("x_m", "lon").replace("y_m", "lat"), "origin"),
        (PLAIN.replace("S2", "S1"), "two nodes have the name"),
        (PLAIN.replace("7102", "7101"), "two nodes have the address"),
        (PLAIN.replace("7102", "99999"), "not an address"),
        (PLAIN.replace("tcp://", "ipc://"), "not an address"),
        ("area = [5, 5, 0, 0]\n" + PLAIN, "area"),
        ('walls_deg = "north"\n' + PLAIN, "walls_deg"),
        ('key_file = "S1.key"\n' + PLAIN, "S2 needs a public_key"),
        (PLAIN + f'public_key = "{"a" * 40}"', "Set key_file"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_bad_config_is_refused_with_its_place_and_cure(load, text, words):
    with pytest.raises(InputError, match=r"node\.toml") as refusal:
        load(text)
    assert words in str(refusal.value)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "127.0.0.1.example"])
def test_without_keys_only_loopback_is_allowed_unless_told_by_name(load, host):
    text = PLAIN.replace("127.0.0.1:7101", f"{host}:7101")
    with pytest.raises(InputError, match="not on loopback"):
        load(text)
    assert load("allow_unencrypted = true\n" + text).address == f"tcp://{host}:7101"


def test_without_keys_nothing_is_sent_off_loopback_either(load):
    with pytest.raises(InputError, match="not on loopback"):
        load(PLAIN.replace("127.0.0.1:7102", "192.0.2.1:7102"))


def test_a_node_takes_only_its_own_rows_and_a_bad_one_costs_no_other(load):
    rows = (
        "event,sensor,x_m,y_m,toa_ns,toa_sigma_m\na,S1,,,1798000000000000001,1\na,S2,0,0,x,1\nb,S1,,,x,1\nc,S1,8,9,,\n"
    )
    with pytest.warns(InputWarning, match="other than S1"):
        first, bad, last, _ = Rows(load('measurements = "rows.csv"\n' + PLAIN, rows)).take(0)
    assert (first.row.x, first.row.y, first.clock) == (3, 4, Decimal("539026839484000000.299792458"))
    assert "line 4, column toa_ns" in str(bad)
    assert (last.event, last.row.x, last.clock) == ("c", 8, None)


def test_rows_in_degrees_do_not_pass_for_metres(load):
    with pytest.raises(InputError, match="column lon, but the config has x_m"):
        Rows(load('measurements = "rows.csv"\n' + PLAIN, "lat,lon,aoa_deg\n48,11,0\n"))


def test_keys_are_private_and_never_replaced(command, tmp_path):
    first, again = command("keys", "S1.key", "S2.key"), command("keys", "S1.key", "S2.key")
    pairs = [read_key(tmp_path / name) for name in ("S1.key", "S2.key")]
    assert first.stdout == again.stdout
    assert [line.split('"')[1] for line in first.stdout.splitlines()] == [pair.public for pair in pairs]
    assert pairs[0] != pairs[1]
    assert pairs[0].secret not in first.stdout + first.stderr + repr(pairs[0])
    assert stat.S_IMODE((tmp_path / "S1.key").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    "content", ["", "version = 1\nsecret_key = 5", f'version = 1\nsecret_key = "{"#" * 40}"', "\0"]
)
def test_a_bad_key_file_is_refused(tmp_path, content):
    (tmp_path / "S1.key").write_text(content)
    with pytest.raises(InputError, match="not a key file"):
        read_key(tmp_path / "S1.key")


def test_a_files_last_row_is_dropped_if_it_is_cut_off_and_doubted_if_it_may_be(load, tmp_path):
    config, text = load('measurements = "rows.csv"\naoa_sigma_deg = 3\n' + PLAIN), "event,aoa_deg,path\na,45,los\nb,4"
    (tmp_path / "rows.csv").write_text(text)
    with pytest.warns(InputWarning, match="2 cells under 3"):
        cut, whole, _ = Rows(config).take(0)
    assert (whole.event, "line 3: it has no line break and too few cells" in str(cut)) == ("a", True)
    (tmp_path / "rows.csv").write_text(text + "5,los")
    with pytest.warns(InputWarning, match="line 3: it has no line break"):
        assert Rows(config).take(0)[1].event == "b"
