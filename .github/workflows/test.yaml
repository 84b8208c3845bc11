name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
  schedule:
    - cron: "0 5 1,15 * *" # new releases of the dependencies can break an unchanged package

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

permissions:
  contents: read

jobs:
  test:
    name: Python ${{ matrix.python }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - os: ubuntu-latest
            python: "3.11"
            pins: '"scanpy==1.11.*" "pandas==2.*"'
          - os: ubuntu-latest
            python: "3.12"
            pins: ""
          - os: ubuntu-latest
            python: "3.13"
            pins: '"scanpy>=1.13" "anndata>=0.14"'
          - os: macos-latest
            python: "3.13"
            pins: ""
          - os: windows-latest
            python: "3.13"
            pins: ""
    env:
      MPLBACKEND: agg
      ULVPY_TEST_SEEDS: "6"
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python -m pip install --editable ".[test]" ${{ matrix.pins }}
      - run: python -m pytest
      - run: python -m pytest -m slow

  lowest:
    name: The lowest declared versions
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/lowest

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install --editable ".[lint,docs]"
      - run: ruff check
      - run: ruff format --check
      - run: mypy
      - run: lint-imports
      - run: sphinx-build -W -b html docs docs/_build/html
