import os
import shutil
import subprocess
import sys

# Tests run side by side, so each keeps to one thread.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture
def command(tmp_path):
    """Run `nlosloc` as a process, in the test's own directory."""

    def run(*words, **options):
        call = [sys.executable, "-m", "nlosloc", *map(str, words)]
        done = subprocess.run(call, capture_output=True, text=True, cwd=tmp_path, timeout=600, **options)
        # Which test meets an empty cache is chance.
        done.stderr = done.stderr.replace("Compiling for this machine. Later runs skip this step.\n", "")
        return done

    return run


@pytest.fixture(scope="module")
def browser():
    """Chromium, which can reach only loopback. Playwright runs an event loop, so it must not outlast a module."""
    from playwright.sync_api import sync_playwright

    if not (path := next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)):
        pytest.skip("Chromium is not installed: run .ci/setup/browser.sh")
    with sync_playwright() as playwright:
        rules = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=path, args=rules)


def pytest_configure(config):
    """ArviZ 0.23 writes a file on its first import of the day, and fails if two workers do so at once."""
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        subprocess.run([sys.executable, "-c", "import arviz"], capture_output=True, check=False)
