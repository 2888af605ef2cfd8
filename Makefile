PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO := demo-output
# Python compiles the modules that are imported, which is a small share of those installed.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile $(PINS) --editable
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
QUICK := tests/problem tests/test_losses.py tests/test_public_api.py tests/study/test_fit.py

.PHONY: demo test test-long quick lint docs reproduce check-package clean

demo: $(VENV)/.demo
	mkdir -p $(DEMO)
	$(BIN)/python examples/breast_cancer.py $(DEMO)/breast_cancer.csv
	$(BIN)/diffnet fit $(DEMO)/breast_cancer.csv --group diagnosis --reference benign \
		--out $(DEMO)/network --force

# TESTS="tests/solvers tests/io" runs a part.
test: $(VENV)/.test
	$(PYTEST) -m "not long" $(TESTS)

test-long: $(VENV)/.test
	$(PYTEST) -m long -x $(TESTS)

quick: $(VENV)/.test
	$(PYTEST) $(QUICK)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# The four papers' tables and figures. ARGS="--data FOLDER" adds real data; --quick only tries them.
reproduce: $(VENV)/.test
	$(BIN)/python -m bench.reproduce $(ARGS)

# Installs the wheel in a clean environment and runs the main job. FROM="wheel sdist git" tries all.
FROM ?= wheel
check-package: $(VENV)/.dev
	$(BIN)/python .ci/check_package.py $(FROM)

clean:
	rm -rf $(DEMO) build dist site

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each set of packages holds the one before it, so that no two installs run at once.
$(VENV)/.demo: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[sklearn]"
	touch $@

$(VENV)/.test: $(VENV)/.demo
	$(INSTALL) ".[test]"
	touch $@

$(VENV)/.dev: $(VENV)/.test
	$(INSTALL) ".[dev]"
	touch $@
