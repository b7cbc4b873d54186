# This workflow has never run. See CONTRIBUTING.md.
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
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # The last is the default. The other is for the check of the newest JAX.
          python-version: |
            3.13
            3.11
      - run: .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        # macos-latest is Apple silicon. There is no jaxlib for Intel Macs.
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install --constraint constraints.txt --editable ".[dev]"
      - run: hcest doctor
      - run: python -m pytest --numprocesses=2 --dist=loadfile --no-loadscope-reorder
        env:
          # Tests write their input files in the default encoding. hcest itself always names one.
          PYTHONUTF8: "1"
      - run: hcest replicate --quick
