PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
# Datasets that are not shipped come from this folder if it exists, and are else downloaded.
export CENSURA_DATA ?= $(abspath $(wildcard ../shared/data))

.PHONY: setup demo test lint bench studies validation notebooks docs packaging

setup: $(READY)

# uv is only a quicker pip, so pip takes over if it fails.
$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	($(BIN)/python -m pip install --quiet uv && \
		$(BIN)/python -m uv pip install --quiet --compile-bytecode \
			--python $(BIN)/python --editable '.[dev]') || \
		$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/censura demo --force

test: $(READY)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 \
		--dist loadfile $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/python benchmarks/run.py $(ROWS)

studies: $(READY)
	$(BIN)/python case_studies/run.py $(STUDIES)

validation: $(READY)
	$(BIN)/python validation/run.py $(DESIGNS)

notebooks: $(READY)
	$(BIN)/python notebooks/run.py $(NOTEBOOKS)

docs: $(READY)
	$(BIN)/python docs/examples.py $(PAGES)
	$(BIN)/mkdocs build --strict

packaging: $(READY)
	$(BIN)/python .ci/check_installs.py
