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
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install build twine
      - run: python -m build
      - run: twine check --strict dist/*
      - name: Check that the source distribution has the notebooks
        run: tar -tzf dist/*.tar.gz | grep -E '^[^/]+/notebooks/.+\.ipynb$'
      - name: Run the demo from the wheel, outside the checkout
        run: |
          python -m pip install dist/*.whl
          cd "$RUNNER_TEMP"
          ulvpy --demo
      - uses: actions/upload-artifact@v6
        with:
          name: distributions
          path: dist/
