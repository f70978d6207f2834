PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OUT ?= runs/reproduce
WORKERS ?= 1
SWEEP := $(BIN)/python -m experiments.sweep --workers=$(WORKERS)
BENCHMARKS := threshold,rs,qs,rqs,can_order,independent_ss

.PHONY: install run test test-system test-slow lint reproduce

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[dev]'
	touch $@

run: install
	$(BIN)/python -m experiments.train --config=experiments/configs/d50.py

test: install
	$(BIN)/pytest --numprocesses=2 --dist=loadfile

test-system: install
	$(BIN)/pytest -m system --numprocesses=2 --dist=loadfile

test-slow: install
	$(BIN)/pytest -m slow

# For mypy alone; pyproject.toml says why. This NumPy is never run.
build/stubs: | install
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts \
	  --target=$@ --python-version=3.14 --only-binary=:all: numpy==2.4.6

lint: install build/stubs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

reproduce: install
	$(SWEEP) --instances='d2-*' --set=policies=$(BENCHMARKS),mdp --out=$(OUT)/benchmarks --results=$(OUT)/results/benchmarks
	$(SWEEP) --instances='d12-*,d50-*' --set=policies=$(BENCHMARKS) --out=$(OUT)/benchmarks --results=$(OUT)/results/benchmarks
	$(SWEEP) --set=policies=neural --out=$(OUT)/neural --results=$(OUT)/results/neural
	$(SWEEP) --instances=d2-medium-c50-p50,d12-medium-c100-p50,d50-medium-c150 --seeds=1,2 --nocommon_demand --set=policies=neural --out=$(OUT)/neural --results=$(OUT)/results/neural
	$(BIN)/python -m experiments.train --config=experiments/configs/d1.py --workdir=$(OUT)/d1
	cp $(OUT)/d1/result.json $(OUT)/results/d1.json
	$(BIN)/python -m experiments.bounds --results=$(OUT)/results
	$(BIN)/python -m experiments.tables --results=$(OUT)/results --out=$(OUT)/tables
