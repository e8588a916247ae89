# Checked with actionlint. It has not been run.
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
    container:
      image: python:3.11-bookworm
      options: --privileged --init # The tests mount file systems.
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - run: git config --global --add safe.directory "$PWD"
      - run: .ci/run

  # The tests that need no Linux and no other program.
  others:
    strategy:
      fail-fast: false
      matrix:
        system: [macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: python -m uv pip install --system --editable ".[dev]"
      - run: evenlight demo
      - run: python -m pytest -m "not long" tests/solve tests/operators tests/pictures tests/evaluate
        env:
          CI: "false" # A test skips where a program is absent.
      - if: runner.os == 'Windows'
        run: python -m pytest tests/systems/test_windows.py
