# Builds the Linux wheels and the source archive for a tag, and keeps them as the run's artifacts. It publishes nothing.
name: wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      matrix:
        include:
          - {runner: ubuntu-24.04, target: x86_64}
          - {runner: ubuntu-24.04-arm, target: aarch64}
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          manylinux: 2_28
          # OpenSSL, which Kafka needs, is configured by Perl.
          before-script-linux: dnf install -y perl-core
          args: --release --locked --manifest-path python/Cargo.toml --out dist
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - name: Try the wheel away from the checkout
        working-directory: ${{ runner.temp }}
        run: |
          pip install "$GITHUB_WORKSPACE"/dist/*.whl
          ansps --version
          python -c "import ansps; ansps.Classifier().fit([[0.0], [1.0]], [0, 1])"
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.target }}
          path: dist

  sdist:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --manifest-path python/Cargo.toml --out dist
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: dist
