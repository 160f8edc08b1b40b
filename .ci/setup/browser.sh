#!/usr/bin/env bash
# Chromium opens the report and the page in the tests, and Graphviz draws the Pyro model in a notebook.
set -euo pipefail
command -v chromium >/dev/null && command -v dot >/dev/null && exit

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends chromium graphviz >/dev/null
