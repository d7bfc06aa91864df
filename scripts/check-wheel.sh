#!/usr/bin/env bash
# Install the package on the DOLFINx wheel, in a new environment outside the checkout, and run it.
# With no argument it builds and installs its own wheel; or give a URL, such as git+file://$PWD.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
python=$(find_python)
install_compiler "$python"
root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

source=${1:-}
if [ -z "$source" ]; then
  .venv/bin/python -m build --outdir "$work/dist" >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
  source="file://$(echo "$work"/dist/*.whl)"
fi
"$python" -m venv "$work/env"
cd "$work"
env/bin/pip install --quiet --no-compile -c "$root/constraints.txt" "dolfinx-hmm[binary] @ $source"
env/bin/dolfinx-hmm example smc d
env/bin/dolfinx-hmm run d/case.toml --out o --quiet --set time.steps=5 time.end=1e-6
env/bin/mpiexec -n 2 env/bin/dolfinx-hmm run d/case.toml --out ranks --quiet --set time.steps=5 time.end=1e-6
grep -q '"ranks": 2' ranks/summary.json
env/bin/dolfinx-hmm example own-law law
env/bin/dolfinx-hmm check law/case.toml
