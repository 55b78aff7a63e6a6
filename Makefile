PYTHON ?= python3
VENV ?= .venv
# For `tcsde run`, as in: make verify FLAGS=--forceall
FLAGS =
BIN = $(VENV)/bin
READY = $(VENV)/.installed
PIP = $(BIN)/python -m pip --quiet --quiet --disable-pip-version-check
# A job's start is mostly imports, so the package is byte-compiled even where Python would not do it.
COMPILE = $(BIN)/python -m compileall -q src
# pip would do that to the other packages on one core, and to their own tests too.
COMPILE_PACKAGES = $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/site-packages/.*/tests?/' $(VENV)/lib || true
PYTEST = $(COMPILE) && $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: all compiled verify expected report lint lock
.PHONY: test test-slow test-examples test-install test-rest test-slurm test-browser test-arm
.PHONY: bench bench-scale calibrate fuzz gallery reference

all: compiled
	@$(BIN)/tcsde run $(FLAGS)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tcsde needs Python 3.11 or later: make PYTHON=python3.12")'
	@echo "Installing into $(VENV), which takes a minute or two."
	@$(PYTHON) -m venv $(VENV)
	@$(PIP) install --no-deps --no-compile --requirement requirements.lock
	@$(COMPILE_PACKAGES)
	@$(PIP) install --no-deps --editable .
	@touch $@

compiled: $(READY)
	@$(COMPILE)

verify: compiled
	@$(BIN)/tcsde run verify $(FLAGS)

expected: compiled
	@$(BIN)/tcsde run refresh $(FLAGS)

report: compiled
	@$(BIN)/tcsde report $(FLAGS)

test: $(READY)
	$(PYTEST)

test-slow test-examples test-install test-slurm test-browser test-arm: test-%: $(READY)
	$(PYTEST) -m $*

test-rest: $(READY)
	$(PYTEST) -m '(slow or examples or install) and not extra'

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

bench: $(READY)
	$(PIP) install --constraint requirements.lock --editable '.[bench]'
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.traced
	$(BIN)/python -m benchmarks.exact_clocks
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.walls
	$(BIN)/python -m benchmarks.functionals
	$(BIN)/python -m benchmarks.jumps
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.schemes

bench-scale: compiled
	$(BIN)/python -m benchmarks.workflow
	$(BIN)/python -m benchmarks.first_result
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.bias

calibrate: $(READY)
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.reached_accuracy

fuzz: $(READY)
	FUZZ_SECONDS=600 $(BIN)/python -m pytest tests/test_written_schemes.py -k any_formulas -s

gallery: $(READY)
	$(BIN)/python -m benchmarks.gallery

reference: $(READY)
	$(BIN)/python -c 'from tcsde.experiments.reference import page; print(page(), end="")' > docs/keys.md
	$(BIN)/tcsde schema > docs/experiments.schema.json

lock: $(READY)
	$(PIP) install uv
	$(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --extra test --extra lint \
		--upgrade --no-header --no-annotate --output-file requirements.lock
