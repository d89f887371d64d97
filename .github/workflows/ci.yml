name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    name: ${{ matrix.os }}, ${{ matrix.python }}, ${{ matrix.run }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", run: bash .ci/run }
          - { os: ubuntu-latest, python: "3.13", run: bash .ci/run }
          - { os: ubuntu-latest, python: "3.11", run: python run.py oldest }
          - { os: ubuntu-latest, python: "3.11", run: python run.py oldest -m long }
          - { os: macos-latest, python: "3.13", run: python run.py test }
          - { os: windows-latest, python: "3.13", run: python run.py test }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: ${{ matrix.run }}
