name: Quick tests and zips

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-node@v4
        with:
          node-version: "20"
      - name: Install the libraries that Blender links
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y libgl1 libsm6 libice6 libx11-6 libxext6 libxfixes3 libxi6 libxrender1 libxkbcommon0 \
            libxxf86vm1 libgomp1 libegl1 libegl-mesa0 libgl1-mesa-dri
      - name: Run ruff, mypy and the quick tests
        run: python scripts/test.py --quick
      - name: Build this system's zip
        run: python scripts/build_extension.py --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: srnf-${{ matrix.os }}
          path: dist/*.zip
