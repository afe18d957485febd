# The same scripts as on a developer's machine, in the Debian that they are written for.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: ${{ matrix.script }}
    strategy:
      fail-fast: false
      matrix:
        script: [run, dist]
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    container:
      image: rust:1.95-bookworm
      # The tests reach containers on loopback and mount their own files into them, so the engine runs in here too.
      options: --privileged --init --volume /var/lib/docker
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          micromamba-binary-path: /usr/local/bin/micromamba
      - name: Start Docker
        run: |
          git config --global --add safe.directory '*'
          rustup component add clippy rustfmt
          apt-get update -qq
          apt-get install -qq --yes --no-install-recommends docker.io iptables
          service docker start
          timeout 60 sh -c 'until docker info; do sleep 1; done'
      - run: .ci/${{ matrix.script }}
      - if: matrix.script == 'dist'
        uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist
