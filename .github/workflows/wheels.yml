# Builds wheels, so that users need no compiler, and attaches them to the release. Run by hand, it only builds.
name: wheels

on:
  release:
    types: [published]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      matrix:
        include:
          - {arch: x86_64, runner: ubuntu-24.04}
          - {arch: aarch64, runner: ubuntu-24.04-arm}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: pipx run cibuildwheel==4.3.5 --output-dir wheelhouse
        env:
          CIBW_ARCHS: ${{ matrix.arch }}
          CIBW_BUILD: cp3{11,12,13,14}-manylinux_*
          # A path is one component, with one edge fewer than it has vertices.
          CIBW_TEST_COMMAND: |
            set -e
            edgegauge generate path --vertices 1000 --out path.txt
            edgegauge run path.txt --metric edges --metric components --out found.jsonl
            python -c "import json; assert [json.loads(line)['value'] for line in open('found.jsonl')] == [999, 1]"
            edgegauge demo
      - uses: actions/upload-artifact@v4
        with:
          name: wheels-${{ matrix.arch }}
          path: wheelhouse/*.whl
          if-no-files-found: error

  attach:
    if: github.event_name == 'release'
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v5
        with:
          pattern: wheels-*
          merge-multiple: true
          path: wheelhouse
      - run: gh release upload "$TAG" wheelhouse/*.whl --clobber
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}
          TAG: ${{ github.event.release.tag_name }}
