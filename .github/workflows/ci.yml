name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # the earlier releases' tests come from the history
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"  # the oldest supported, for which every floor has a wheel
      - name: LaTeX, to compile the tables
        run: |
          sudo apt-get update
          sudo apt-get install -y texlive-latex-base texlive-latex-recommended poppler-utils
      - run: bash .ci/run
