# Build from the repository's root: docker build -f docker/Dockerfile -t dolfinx-hmm .
ARG BASE=debian:13-slim
ARG MICROMAMBA=mambaorg/micromamba:2
FROM ${MICROMAMBA} AS micromamba
FROM ${BASE}

# Gmsh needs the X and GL libraries, and PyVista Mesa's EGL.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates libegl-mesa0 libegl1 libgl1 libgl1-mesa-dri libglu1-mesa libgomp1 \
        libxcursor1 libxfixes3 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*

# DOLFINx with hypre, and the gcc that FFCx compiles forms with. Without the override, micromamba
# would choose builds that need a processor like the one that builds the image.
COPY --from=micromamba /bin/micromamba /usr/local/bin/
COPY environment.yml /src/
RUN CONDA_OVERRIDE_ARCHSPEC=x86_64 micromamba create --yes --root-prefix /tmp/mamba \
        --prefix /opt/venv --file /src/environment.yml \
    && rm -rf /tmp/mamba /root/.cache

COPY pyproject.toml constraints.txt README.md /src/
COPY dolfinx_hmm /src/dolfinx_hmm
# Numba's cache holds the sources' times, and image layers keep only whole seconds of them.
RUN /opt/venv/bin/pip install --no-cache-dir --root-user-action ignore \
        -c /src/constraints.txt "/src[notebook]" \
    && package=$(echo /opt/venv/lib/python3.??/site-packages/dolfinx_hmm) \
    && find "$package" -name '*.py' -exec touch -d @1700000000 {} + \
    && /opt/venv/bin/python -m compileall -q "$package" \
    && rm -rf /src \
    && useradd --uid 1000 --create-home engineer \
    && install -d -o engineer /work /opt/cache

COPY demos /opt/demos
COPY --chmod=755 docker/hmm-demo docker/hmm-lab docker/warm-caches /usr/local/bin/

# Any user id may run the image, so neither its home nor its caches belong to one.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    XDG_CACHE_HOME=/opt/cache \
    NUMBA_CACHE_DIR=/opt/cache/numba \
    MPLCONFIGDIR=/opt/cache/matplotlib \
    PYVISTA_JUPYTER_BACKEND=static \
    UCX_TLS=self,sm,tcp

USER engineer
WORKDIR /work
RUN warm-caches && chmod -R a+rwX /opt/cache
CMD ["hmm-demo"]
