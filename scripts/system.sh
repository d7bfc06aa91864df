# shellcheck shell=bash
# What setup.sh and check-wheel.sh need of the system. They source this file.

fail() { echo "error: $*" >&2; exit 1; }

# Install Debian packages if we may; else print the command that does.
install_packages() {
  [ $# != 0 ] || return 0
  local sudo=""
  [ "$(id -u)" = 0 ] || sudo="sudo -n"
  if command -v apt-get >/dev/null && $sudo true 2>/dev/null; then
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
  else
    fail "System packages are missing. Install them, or your distribution's equivalents, and try again:
  sudo apt-get update && sudo apt-get install $*"
  fi
}

# Gmsh needs the first eight. PyVista needs Mesa's EGL to draw with no display.
install_graphics() {
  local libraries pair missing=()
  libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p)
  for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXcursor.so.1:libxcursor1 \
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libXrender.so.1:libxrender1 \
    libXfixes.so.3:libxfixes3 libgomp.so.1:libgomp1 libEGL.so.1:libegl1 libEGL_mesa.so.0:libegl-mesa0; do
    [[ $libraries == *"${pair%:*}"* ]] || missing+=("${pair#*:}")
  done
  compgen -G "/usr/lib*/dri/swrast_dri.so" >/dev/null || compgen -G "/usr/lib/*/dri/swrast_dri.so" >/dev/null ||
    missing+=(libgl1-mesa-dri)
  install_packages "${missing[@]}"
}

# A Python for the wheel. One from a conda environment with MPI would load that MPI, not the wheel's.
find_python() {
  local candidate suitable='
import glob, os, sys
if sys.version_info < (3, 12) or glob.glob(glob.escape(sys.base_prefix) + "/conda-meta/mpi-*"):
    sys.exit(1)
print(os.path.realpath(sys.executable))'
  for candidate in ${PYTHON:-} python3.13 python3.12 python3.14 python3 /usr/bin/python3 \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1{3,2,4}*/bin/python \
    "$HOME"/.local/share/uv/python/cpython-3.1{3,2,4}*/bin/python3; do
    if "$candidate" -c "$suitable" 2>/dev/null; then
      return
    fi
  done
  fail "The DOLFINx wheel needs Python 3.12 or newer, and none was found. Install one (pyenv install 3.13, or uv python install 3.13), or set PYTHON to its path."
}

# FFCx compiles the forms as extensions of this Python.
install_compiler() {
  local python=$1 version missing=()
  command -v cc >/dev/null || missing+=(gcc libc6-dev)
  version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
  "$python" -c 'import ensurepip' 2>/dev/null || missing+=("python$version-venv")
  [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    missing+=("python$version-dev")
  install_packages "${missing[@]}"
}
