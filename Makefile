PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench test-cluster test-long test-install test-lowest test-senders test-firmware test-page test-network test-instruments

demo: .venv/.runs
	$(BIN)/risctl demo

test: .venv/.test
	$(BIN)/python -m tests.warm
	$(BIN)/pytest -n 4 --dist worksteal -q

# Tests that start many processes or compile: tutorials, sweeps, fits, exits and the first start.
test-long: .venv/.test
	$(BIN)/python -m tests.warm
	$(BIN)/pytest -n 3 --dist worksteal -q -m "long and not cluster and not network"

lint: .venv/.lint .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

# Builds a wheel, installs it and the git checkout elsewhere, and runs the demo from each.
test-install: .venv/.test
	$(BIN)/pytest -q -m install

# Runs each command once on the lowest versions that pyproject.toml allows.
test-lowest: .venv/.test
	$(BIN)/pytest -q -m lowest

test-cluster: .venv/.test .venv/.dask
	$(BIN)/pytest -q -m cluster

test-instruments: .venv/.test .venv-instruments/.clients
	$(BIN)/pytest -q -m instruments tests/meters/test_clients.py

# The targets below install the Debian packages that they need.
test-senders: .venv/.test
	.ci/apt-install gnuradio python3-venv octave octave-zeromq
	$(BIN)/pytest -q -m senders

# gcc brings the sanitizers' libraries.
test-firmware: .venv/.test
	.ci/apt-install gcc libc6-dev gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev
	$(BIN)/pytest -q -m firmware

test-page: .venv/.test .venv/.browser
	.ci/apt-install chromium chromium-driver
	$(BIN)/pytest -q -m browser

# Needs root, to make network namespaces.
test-network: .venv/.test
	.ci/apt-install iproute2
	$(BIN)/pytest -q -m network

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	@touch $@

# Other projects' instrument drivers, kept apart from ours. The list has only what the tests import.
.venv-instruments/.clients: tests/meters/clients.txt | $(BIN)/python
	$(PYTHON) -m venv --without-pip .venv-instruments
	$(BIN)/pip --python .venv-instruments/bin/python install -q --no-compile --no-deps -r $<
	@touch $@

# One stamp for each extra of pyproject.toml.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	@touch $@
