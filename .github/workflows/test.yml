name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  pinned:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: ./run_all.sh docs
      - run: ./run_all.sh test

  # As the README has Windows users do it: without bash.
  windows:
    runs-on: windows-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: python -m pip install --requirement requirements.txt --editable .
      - run: dqlib replicate --quick --offline
      - run: python -X utf8 -m pytest --numprocesses auto --dist loadscope

  # The lowest versions that pyproject.toml allows. They print tables and numbers differently, so
  # the notebooks must run, but their stored outputs are not compared.
  lowest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: python -m pip install uv
      - run: uv pip install --system --resolution lowest-direct --editable ".[test]"
      - run: >-
          python -m pytest --numprocesses auto --dist loadscope
          --override-ini addopts="-ra --nbval-lax --nbval-current-env --doctest-modules"
