#!/usr/bin/env bash
# The report and the NetCDF file under ArviZ 1.x, which needs Python 3.12. `make test` on 3.11 gets ArviZ 0.23.
set -euo pipefail
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

candidates=(python3.12 python3.13 python3.14 python3)
command -v pyenv >/dev/null && candidates+=("$(pyenv root)"/versions/*/bin/python3)
for python in "${candidates[@]}" ""; do
    [ -n "$python" ] || { echo "ArviZ 1.x needs Python 3.12 or newer, on PATH or in pyenv." >&2; exit 1; }
    "$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && break
done

# Built from a copy, so that setuptools leaves nothing in the checkout.
mkdir "$scratch/source"
git ls-files -z | xargs -0 cp --parents --target-directory "$scratch/source"
cd "$scratch"
"$python" -m venv venv
# Neither the default method nor ArviZ needs torch, which is most of an install's time.
venv/bin/python - "$project/pyproject.toml" >requirements.txt <<'END'
import sys, tomllib
with open(sys.argv[1], "rb") as file:
    names = tomllib.load(file)["project"]["dependencies"]
print(*(name for name in names if not name.startswith(("torch", "pyro"))), sep="\n")
END
install=(venv/bin/pip install --quiet --disable-pip-version-check)
"${install[@]}" --requirement requirements.txt "arviz>=1" hypothesis playwright pytest shapely
"${install[@]}" --no-deps ./source

cd source
../venv/bin/python -c 'import arviz; print("ArviZ", arviz.__version__)'
../venv/bin/pytest -m "not slow" tests/inference/test_arviz_bridge.py tests/comparisons/test_inference_data.py \
    tests/comparisons/test_loo.py tests/comparisons/report tests/api/commands/test_report.py
