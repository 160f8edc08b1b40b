"""The compiled code's cache, as a user's processes meet it."""

import os
import subprocess
import sys

import pytest

CALL = [
    sys.executable,
    "-c",
    "import numpy, nlosloc.inference.summary as s; print(s._centre(numpy.eye(2), numpy.ones(2) / 2))",
]


def run(*launcher, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run([*launcher, *CALL], env=environment | variables, capture_output=True, text=True, check=True)
    assert done.stdout == "(0.5, 0.5)\n"
    return done.stderr


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    assert "Compiling" in run(NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbc"))
    assert run(NUMBA_CACHE_DIR=str(tmp_path)) == ""


def test_a_full_cache_serves_though_it_is_read_only(tmp_path):
    run(NUMBA_CACHE_DIR=str(tmp_path))
    for path in tmp_path.rglob("*"):
        path.chmod(0o555)
    # Root writes anywhere, unless it gives that up.
    plain_user = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
    assert run(*plain_user, NUMBA_CACHE_DIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1") == ""


def test_a_cache_directory_that_cannot_be_made_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert "Traceback" not in run(NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache"))


def test_a_change_to_a_callee_in_another_folder_is_seen(tmp_path):
    package = tmp_path / "nlosloc_probe"
    (package / "inner").mkdir(parents=True)
    head = "from nlosloc.models.compiled import compiled\n"
    (package / "outer.py").write_text(
        f"{head}from nlosloc_probe.inner.kernel import value\n@compiled\ndef twice():\n    return 2 * value()\n"
    )
    call = [sys.executable, "-B", "-c", "from nlosloc_probe.outer import twice; print(twice())"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value in (1, 4):
        (package / "inner" / "kernel.py").write_text(f"{head}@compiled\ndef value():\n    return {value}\n")
        done = subprocess.run(call, env=environment, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert int(done.stdout) == 2 * value


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda content: b""),
        ("nbc", lambda content: content[: len(content) // 2]),
        ("nbc", lambda content: content[:2000] + bytes(500) + content[2500:]),
    ],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_made_again(tmp_path, suffix, damage):
    run(NUMBA_CACHE_DIR=str(tmp_path))
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert "is damaged" in run(NUMBA_CACHE_DIR=str(tmp_path))
    assert run(NUMBA_CACHE_DIR=str(tmp_path)) == ""


LOCATE = """
import nlosloc
for scenario, method in {calls}:
    ((event, _),) = nlosloc.simulate(scenario)
    fix = nlosloc.locate(event, method, sampling=nlosloc.Sampling(ess=50))
    print(fix.status, fix.x_m, fix.y_m)
"""


def fixes(calls, before="", **variables):
    call = [sys.executable, "-c", before + LOCATE.format(calls=calls)]
    lines = subprocess.run(call, env=os.environ | variables, capture_output=True, text=True, check=True).stdout
    return [
        (status, pytest.approx([float(x), float(y)], rel=1e-3)) for status, x, y in map(str.split, lines.splitlines())
    ]


def assert_same(found, usual):
    assert [(status, place.expected) for status, place in found] == usual


@pytest.mark.parametrize(
    "calls",
    [
        [("corridor", "posterior"), ("open", "line-of-sight")],
        pytest.param([(name, "posterior") for name in ("street-echoes", "aircraft", "hall")], marks=pytest.mark.slow),
        pytest.param([("corridor", "quadrature")], marks=pytest.mark.slow),
    ],
    ids=["plain", "heights", "quadrature"],
)
def test_fixes_are_the_same_without_the_compiler(calls):
    assert_same(fixes(calls, NUMBA_DISABLE_JIT="1"), fixes(calls))


@pytest.mark.slow
def test_a_newer_numba_does_without_the_hooks(tmp_path):
    newer = "import sys, numba; numba.version_info = numba.version_info._replace(short=(9, 0))\n"
    newer += "import nlosloc.models.compiled; assert 'nlosloc.models.numba_hooks' not in sys.modules\n"
    calls = [("street", "posterior")]
    assert_same(fixes(calls, newer, NUMBA_CACHE_DIR=str(tmp_path)), fixes(calls))
