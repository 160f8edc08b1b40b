#!/usr/bin/env bash
# The lower bounds in pyproject.toml are true: tests that use each library pass on its oldest allowed release.
# That of torch is a download of several GB, so it is taken only with --torch.
set -euo pipefail
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mkdir "$scratch/source"
git ls-files -z | xargs -0 cp --parents --target-directory "$scratch/source"
cd "$scratch"
"$(command -v python3.11 || command -v python3)" -m venv venv
venv/bin/python - "$project/pyproject.toml" >lowest.txt <<'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
extras = (project["optional-dependencies"][name] for name in ("cluster", "maps", "network", "radio"))
print(*(bound.replace(">=", "==") for own in (project["dependencies"], *extras) for bound in own), sep="\n")
END
if [ "${1:-}" != --torch ]; then
    sed -i '/^torch==/d' lowest.txt
    cat "$project/constraints.txt" >>lowest.txt
fi
venv/bin/pip install --quiet --disable-pip-version-check --requirement lowest.txt ./source \
    hypothesis playwright psutil pytest pytest-xdist

cd source
# Old libraries warn of each other's deprecations.
../venv/bin/pytest -n auto -m "not slow" -W ignore::DeprecationWarning -W ignore::PendingDeprecationWarning \
    tests/release tests/formats/test_{forms,geodesy,maps,recordings,writers}.py tests/models/test_paper_pyro.py \
    tests/comparisons/test_inference_data.py tests/network/test_{wire,agreement}.py tests/api/test_many_events.py \
    tests/api/test_network.py::test_the_method_posterior_prints_what_locate_does \
    tests/api/commands/test_report.py::test_it_writes_the_page_and_the_draws_of_the_chosen_event \
    tests/api/test_workers.py::test_a_cluster_that_loses_a_worker_prints_what_one_process_does
