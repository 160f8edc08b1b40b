"""Past a limit, the refusal comes within a cap on memory and processor time."""

import resource
import subprocess
import sys
import zipfile

import pytest

HEADER = "event,sensor,x_m,y_m,aoa_deg,walls_deg\n"


def _sparse(path):
    with path.open("w") as file:
        file.write(HEADER)
        file.truncate(2**30 + 1)


def _inflating(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book, book.open("sheet.xml", "w") as part:
        for _ in range(257):
            part.write(b" " * 2**20)


CASES = {
    "limit of 1 GiB": _sparse,
    "limit of 256 MiB": _inflating,
    "line 2: a line is over the limit of 100,000": lambda path: path.write_text(HEADER + "1," * 10**7),
    "over 1,000 columns": lambda path: path.write_text(HEADER[:-1] + ",a" * 40_000 + "\n"),
    "5000 paths, and with walls posterior takes at most 200": lambda path: path.write_text(
        HEADER + "".join(f"e,S{k},{k},0,10,0\n" for k in range(5000))
    ),
    "more than 10,000 rows": lambda path: path.write_text(HEADER[6:] + "S,0,0,10,0\n" * 10**6),
    "more than 360": lambda path: path.write_text(HEADER + "e,S,0,0,10," + "1|" * 40_000 + "1\n"),
}
OF_ONE_EVENT = {"5000 paths, and with walls posterior takes at most 200", "more than 360"}


def _cap():
    resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))


@pytest.mark.parametrize("words", CASES)
def test_files(tmp_path, command, words):
    CASES[words](tmp_path / "big")
    done = command("locate", "big", preexec_fn=_cap)
    assert done.returncode == (1 if words in OF_ONE_EVENT else 2)
    assert words in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_a_pipe_that_never_ends_a_line(command):
    endless = [sys.executable, "-c", "import os\nwhile True: os.write(1, b'1' * 65536)"]
    with subprocess.Popen(endless, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as source:
        done = command("locate", "-", stdin=source.stdout, preexec_fn=_cap)
    assert (done.returncode, "limit of 100,000" in done.stderr) == (2, True)
