# Builds the wheels, the source archive and the programs for a tag, tries each on its own system, and drafts a release with them.
name: Release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-22.04, name: linux-x86_64 }
          - { os: ubuntu-22.04-arm, name: linux-aarch64 }
          - { os: macos-14, name: macos-arm64 }
          - { os: windows-2022, name: windows-x86_64 }
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: "2_28"
      - name: Try the wheel outside the checkout
        run: |
          pip install --only-binary :all: dist/*.whl
          cd "$RUNNER_TEMP"
          lumenfit example planar --out example
          lumenfit reconstruct example/case.toml --out results
      - name: Build and try the program
        run: |
          rustup update stable
          cargo install --locked --path . --root program --target-dir "$RUNNER_TEMP/target"
          program/bin/lumenfit reconstruct configs/cine/case.toml --out "$RUNNER_TEMP/cine"
          tar -czf "lumenfit-${{ matrix.name }}.tar.gz" LICENSE-APACHE LICENSE-MIT -C program/bin .
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}-wheel
          path: dist/*.whl
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.name }}-program
          path: lumenfit-*.tar.gz

  release:
    if: startsWith(github.ref, 'refs/tags/')
    needs: build
    runs-on: ubuntu-22.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - name: Build the source archive
        run: pipx run maturin sdist --out dist
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes dist/*
        env:
          GH_TOKEN: ${{ github.token }}
