#!/usr/bin/env bash
# The nodes are tested on hosts of their own, which `ip` makes.
set -euo pipefail
command -v ip >/dev/null && exit

as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends iproute2 >/dev/null
