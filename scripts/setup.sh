#!/usr/bin/env bash
# Build .venv with this package and DOLFINx: conda-forge's if it can be had, and else the wheel.
# A .venv that is there keeps its kind. DOLFINX_FROM=conda or DOLFINX_FROM=wheel insists on one.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh

# Nothing if .venv is unfinished or broken, or was built in another place.
present_kind() {
  grep -qsF "$PWD/.venv" .venv/bin/activate || return 0
  .venv/bin/python -m pip --version >/dev/null 2>&1 || return 0
  if [ ! -d .venv/conda ]; then
    echo wheel
  elif cmp -s environment.yml .venv/environment.yml; then
    echo conda
  fi
}

# Unlike `env create`, this command is the same in all three tools, and shuts out other channels.
create_conda() {
  local packages
  mapfile -t packages < <(sed -n '/^dependencies:/,$s/^ *- //p' environment.yml)
  # With --quiet, micromamba would not say why it fails.
  "$1" create --yes --prefix "$PWD/.venv/conda" --override-channels --channel conda-forge \
    "${packages[@]}" </dev/null >.venv/conda.log 2>&1 && return
  tail -n 20 .venv/conda.log >&2
  return 1
}

copy_site() {
  cp scripts/conda_site.py "$(echo .venv/lib/python3*/site-packages)/sitecustomize.py"
}

# An environment can install and still be useless, as it is under a path with a space.
compile_a_form() {
  .venv/bin/python -c '
import dolfinx, petsc4py.PETSc, ufl
from mpi4py import MPI
mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1)
dolfinx.fem.form(1 * ufl.dx(mesh), jit_options={"cache_dir": ".venv/trial"})' >.venv/trial.log 2>&1 && return
  tail -n 3 .venv/trial.log >&2
  echo "conda-forge's DOLFINx cannot compile a form in $PWD. A space in that path would cause this." >&2
  return 1
}

# A plain venv on top of conda's packages needs no activation, and pip cannot alter them.
cover_conda() {
  .venv/conda/bin/python -m venv .venv &&
    copy_site &&
    ln -s ../conda/bin/{mpiexec,mpirun,hydra_pmi_proxy} .venv/bin &&
    compile_a_form &&
    cp environment.yml .venv
}

build_on_conda() {
  local tool tried=" "
  # The variables name the programs where a shell knows them only as functions.
  for tool in micromamba mamba "${MAMBA_EXE:-}" conda "${CONDA_EXE:-}"; do
    tool=$(command -v "$tool") || continue
    [[ $tried != *" $tool "* ]] || continue
    tried+="$tool "
    echo "Installing conda-forge's DOLFINx into .venv with $tool"
    rm -rf .venv
    mkdir .venv
    create_conda "$tool" && cover_conda && return
    rm -rf .venv
    echo "$tool could not install it." >&2
  done
  [ "$tried" != " " ] || echo "None of micromamba, mamba and conda was found." >&2
  return 1
}

build_for_wheel() {
  local python
  echo "Installing the DOLFINx wheel into .venv"
  python=$(find_python)
  install_compiler "$python"
  rm -rf .venv
  "$python" -m venv .venv
}

wanted=${DOLFINX_FROM:-}
[[ $wanted =~ ^(conda|wheel|)$ ]] || fail "DOLFINX_FROM must be conda or wheel, not '$wanted'."
[ "$(uname -sm)" = "Linux x86_64" ] ||
  fail "This set-up is for Linux on x86-64. Install DOLFINx 0.11 yourself, and then: pip install ."
install_graphics

kind=$(present_kind)
if [ -z "$kind" ] || [ "$kind" != "${wanted:-$kind}" ]; then
  if [ "$wanted" != wheel ] && build_on_conda; then
    kind=conda
  elif [ "$wanted" = conda ]; then
    fail "DOLFINX_FROM=conda needs a micromamba, mamba or conda that can install environment.yml."
  else
    build_for_wheel
    kind=wheel
  fi
fi

if [ "$kind" = conda ]; then
  copy_site
  extras=dev
else
  extras=binary,dev
fi
echo "Installing dolfinx-hmm into .venv"
.venv/bin/python -m pip install --quiet -c constraints.txt -e ".[$extras]"
echo "$kind" >.venv/installed
if [ "$kind" = conda ]; then
  echo ".venv has conda-forge's DOLFINx."
else
  echo ".venv has the DOLFINx wheel, which lacks the iterative solver for large 3D devices."
  echo "For conda-forge's, have micromamba, mamba or conda, and run: make setup DOLFINX_FROM=conda"
fi
