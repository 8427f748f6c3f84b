PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-thorough test-slow lint typecheck docs

demo: $(VENV)/.core
	$(BIN)/jaxde run quickstart --out results/quickstart

test: $(VENV)/.test
	$(BIN)/pytest -n auto

test-thorough: $(VENV)/.test
	$(BIN)/pytest -n auto -m 'thorough and not slow'

test-slow: $(VENV)/.test
	$(BIN)/pytest -n auto -m slow

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter read an installed copy, since only there do problems/ and experiments/ have their real names.
typecheck: $(VENV)/.lint
	rm -rf build/typecheck build/lib
	$(BIN)/pip install --quiet --no-deps --target build/typecheck .
	cd build/typecheck && $(abspath $(BIN))/mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache jaxde
	cd build/typecheck && $(abspath $(BIN))/lint-imports --config $(CURDIR)/pyproject.toml --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
