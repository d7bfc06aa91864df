#!/usr/bin/env bash
# Build the image and run the demos in it, with no Docker engine. It needs root, buildah,
# debootstrap and micromamba. MIRROR names a Debian mirror, and BUILD_OPTIONS go to `buildah build`.
set -euo pipefail
cd "$(dirname "$0")/.."
for tool in buildah debootstrap micromamba; do
  command -v $tool >/dev/null || { echo "error: this check needs $tool" >&2; exit 1; }
done
store=${STORE:-$(mktemp -d)}
[ -n "${STORE:-}" ] || trap 'rm -rf "$store"' EXIT
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$store/images" --runroot "$store/run" --storage-driver vfs "$@"; }

if ! buildah inspect --type image localhost/trixie >/dev/null 2>&1; then
  debootstrap --variant=minbase --include=ca-certificates trixie "$store/trixie" ${MIRROR:-}
  base=$(buildah from scratch)
  buildah add --quiet "$base" "$store/trixie" /
  buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
  buildah commit --quiet --rm "$base" localhost/trixie
fi
# No image is pulled, so this machine's micromamba stands in for that of its makers' image.
holder=$(buildah from scratch)
buildah add --quiet "$holder" "$(realpath "$(command -v micromamba)")" /bin/micromamba
buildah commit --quiet --rm "$holder" localhost/micromamba
# shellcheck disable=SC2086
buildah build ${BUILD_OPTIONS:-} --build-arg BASE=localhost/trixie \
  --build-arg MICROMAMBA=localhost/micromamba -f docker/Dockerfile -t dolfinx-hmm .

# As a user that the image does not know, with no display.
container=$(buildah from localhost/dolfinx-hmm)
results=$store/results
rm -rf "$results"
install -d -o 4321 -g 4321 "$results"
inside() { buildah run --user 4321:4321 -v "$results:/work" "$container" -- "$@"; }

[ "$(buildah run "$container" -- id -u)" != 0 ]
compiled() { inside find /opt/cache -name '*.so' -o -name '*.nbc' | wc -l; }
before=$(compiled)
for name in transformer smc own-law inductor composite-core; do
  inside hmm-demo $name
  [ -s "$results/$name/results/pictures/two_scale_b.png" ]
done
[ "$(compiled)" = "$before" ] || { echo "error: the compile caches were not warm" >&2; exit 1; }
inside mpiexec -n 2 dolfinx-hmm run smc/case.toml --out ranks --quiet --set time.steps=5 time.end=1e-6
grep -q '"ranks": 2' "$results/ranks/summary.json"
inside mpiexec -n 2 dolfinx-hmm run composite-core/case.toml --out ams --quiet \
  --set 'time={steps=2, end=1e-6}' 'solver.linear_solver="iterative"'
grep -q '"linear_solver": "AMS"' "$results/ams/summary.json"
inside python /opt/demos/hysteresis.py --small
inside python /opt/demos/paper.py --small
inside env LAB_ADDRESS=127.0.0.1 JUPYTER_TOKEN=check python -c "$(cat docker/check_lab.py)"
inside jupyter nbconvert --to notebook --execute tutorial.ipynb
[ -z "$(find "$results" ! -uid 4321)" ]
buildah rm "$container" >/dev/null
echo "The image works."
