#!/usr/bin/env bash
# Accuracy on measured data, and on one ray-traced city. The suites and their scorer are not in this repository.
set -euo pipefail
shared=${NLOSLOC_SHARED:-../shared}
[ -f "$shared/score.py" ] || { echo "No suites are scored: $shared has none. Set NLOSLOC_SHARED."; exit; }

make .venv-test/linked
# Each is scored whole, since its targets are for that.
printf '%s\n' wifi-office munich dechorate aircraft uwb-hall wifi-angles |
    xargs -P 2 -I {} .venv-test/bin/python "$shared/score.py" "$shared/suites/{}" --command "$PWD/.venv-test/bin/nlosloc"
