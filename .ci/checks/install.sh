#!/usr/bin/env bash
# The built wheel and a git URL each install a working command, and nothing but `nlosloc`.
set -euo pipefail
project=$PWD
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT

make .venv-lint/linked
git clone --quiet . "$scratch/source"
.venv-lint/bin/python -m build --wheel --outdir "$scratch/dist" "$scratch/source" >/dev/null
.venv-lint/bin/python -m venv "$scratch/venv"
cd "$scratch"
venv/bin/pip install --quiet --constraint "$project/constraints.txt" dist/*.whl
venv/bin/python -c '
import importlib.metadata
tops = {file.parts[0] for file in importlib.metadata.files("nlosloc")} - {".."}
assert all(top.startswith("nlosloc") for top in tops), tops'

# Permissions do not stop root, so also check that nothing was written to the install.
installed=$(echo venv/lib/*/site-packages/nlosloc)
chmod -R a-w "$installed"
touch before
venv/bin/nlosloc locate "$project/examples/street.csv" --plot street.png | grep ' ok '
venv/bin/nlosloc locate "$project/examples/street.csv" --map "$project/examples/street.map.geojson" | grep ' ok '
venv/bin/nlosloc report "$project/examples/street.csv" --output report.html
venv/bin/nlosloc locate "$project/examples/street.csv" --plot page.html >/dev/null
grep -q Leaflet page.html
test -s street.png
test -s report.html
test -z "$(find "$installed" -newer before)"
chmod -R u+w "$installed"

venv/bin/pip uninstall --quiet --yes nlosloc
venv/bin/pip install --quiet --no-deps "git+file://$scratch/source"
venv/bin/nlosloc locate "$project/examples/street.csv" --method em --format jsonl | grep -q '"x_m"'
