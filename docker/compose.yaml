# `make docker-demo` and `make docker-lab` set HOST_UID, HOST_GID and RESULTS for you.
x-common: &common
  image: dolfinx-hmm
  build:
    context: ..
    dockerfile: docker/Dockerfile
  platform: linux/amd64
  user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
  init: true
  shm_size: 1gb # MPI ranks talk through it.
  volumes:
    - type: bind
      source: ${RESULTS:-../out}
      target: /work
      bind:
        create_host_path: false # Docker would create it as root.

services:
  demo:
    <<: *common
    entrypoint: [hmm-demo]
    command: [transformer]

  lab:
    <<: *common
    command: [hmm-lab]
    environment:
      - JUPYTER_TOKEN
    ports:
      - 127.0.0.1:8888:8888
