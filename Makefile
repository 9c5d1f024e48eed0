PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# A file's tests share their servers, so they stay with one worker.
WORKERS ?= --numprocesses=2 --dist=loadfile

.PHONY: demo demo-kafka check test lint bench clean

demo: $(VENV)/.installed
	$(BIN)/dispatcher-sim demo --report demo.html

demo-kafka: $(VENV)/.installed
	$(BIN)/python -m tools.kafka sh -c '$(BIN)/dispatcher-sim demo --report demo.html --bootstrap-servers "$$KAFKA_BOOTSTRAP_SERVERS"'

check: lint
	$(BIN)/python -m pytest --quiet $(WORKERS) -m 'not server and not slow'

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest $(WORKERS) --durations=15

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One at a time with, for example, `make bench BENCHMARKS=release OPTIONS="rain --repeats 1"`.
BENCHMARKS ?= paper_table peers large_zones release replay days rough traces learning quotes pools stream overload formats roads
bench: $(VENV)/.installed-bench
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name $(OPTIONS); done

clean:
	rm -rf $(VENV) build dist demo.html

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV) ..."
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.installed
