#!/usr/bin/env bash
# Run the tests on Debian unstable's own DOLFINx, with Open MPI, hypre and Scotch. It needs root and
# debootstrap. STORE keeps the system for the next time. MIRROR names a Debian mirror, and
# APT_OPTIONS go to `apt-get update`.
# Arguments are a command to run in that system, in place of the tests.
set -euo pipefail
cd "$(dirname "$0")/.."
store=${STORE:-$(mktemp -d)}
[ -n "${STORE:-}" ] || trap 'rm -rf --one-file-system "$store"' EXIT
system=$store/sid

# The mounts are in a namespace of their own, so they end with the command.
inside() {
  unshare --mount bash -ec '
    mkdir -p "$0/source"
    mount -t proc proc "$0/proc"
    mount --rbind /dev "$0/dev"
    mount --rbind /sys "$0/sys"
    mount --bind -o ro . "$0/source"
    exec chroot "$0" env -i -C /source HOME=/root LANG=C.UTF-8 PATH=/opt/env/bin:/usr/sbin:/usr/bin \
      PYTHONPYCACHEPREFIX=/var/cache/python NUMBA_CACHE_DIR=/var/cache/numba \
      HYPOTHESIS_STORAGE_DIRECTORY=/var/cache/hypothesis PYTHONPATH=/source \
      OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
      PRTE_MCA_mapby=:oversubscribe "$@"' "$system" "$@"
}

if [ ! -e "$system/complete" ]; then
  [ -x "$system/usr/bin/apt-get" ] || debootstrap --variant=minbase sid "$system" ${MIRROR:-}
  cp /etc/hosts /etc/resolv.conf "$system/etc"
  inside apt-get ${APT_OPTIONS:-} update -qq
  inside env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    python3-{dolfinx-real,cloudpickle,ezdxf,gmsh,h5py,loky,matplotlib,numba,openpyxl,psutil} \
    python3-{pyvista,scipy,shapely,threadpoolctl,tqdm} \
    python3-{dev,hypothesis,pip,pytest,pytest-xdist,setuptools,venv} \
    gcc git libegl1 libegl-mesa0 libgl1-mesa-dri libopenblas0-pthread
  inside python3 -m venv --system-site-packages /opt/env
  # Debian's chardet is too old. The host's pip knows where to get a newer one.
  python3 -m pip download --quiet --no-deps --only-binary :all: --platform any --python-version 3.12 \
    --constraint constraints.txt --dest "$system/opt/wheels" chardet
  inside pip install --quiet --no-index --find-links /opt/wheels --upgrade chardet
  # From a copy, since pip writes into the folder that it builds.
  inside sh -ec 'copy=$(mktemp -d); cp -r pyproject.toml README.md dolfinx_hmm "$copy"
    pip install --quiet --no-index --no-build-isolation --no-deps "$copy"'
  touch "$system/complete"
fi

[ $# = 0 ] || { inside "$@"; exit; }
inside python -c 'from petsc4py import PETSc; assert PETSc.Sys.hasExternalPackage("hypre")'
# The suite starts its own runs on two and more ranks.
inside python -m pytest -n 2 --dist loadgroup -q -p no:cacheprovider
echo "Debian's DOLFINx works."
