PYTHON ?= python3
BIN := .venv/bin
DEMO := demo-output

.PHONY: demo test lint docs reproduce check-package clean

demo: .venv/.demo
	mkdir -p $(DEMO)
	$(BIN)/python examples/breast_cancer.py $(DEMO)/breast_cancer.csv
	$(BIN)/diffnet fit $(DEMO)/breast_cancer.csv --group diagnosis --reference benign \
		--out $(DEMO)/network --force

test: .venv/.dev
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

# The four papers' tables and figures. ARGS="--data FOLDER" adds real data; --quick only tries them.
reproduce: .venv/.dev
	$(BIN)/python -m bench.reproduce $(ARGS)

# Installs the wheel in a clean environment and runs the main job. FROM="wheel sdist git" tries all.
FROM ?= wheel
check-package: .venv/.dev
	$(BIN)/python .ci/check_package.py $(FROM)

clean:
	rm -rf $(DEMO) build dist site

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[sklearn]"
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
