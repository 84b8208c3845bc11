name: Build

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install build twine
      - run: python -m build
      - run: twine check --strict dist/*
      - name: Import the installed wheel
        run: |
          python -m pip install dist/*.whl
          python -c "import ulvpy"
      - uses: actions/upload-artifact@v4
        with:
          name: distributions
          path: dist/
