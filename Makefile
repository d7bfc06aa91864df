BIN := .venv/bin
OUT ?= out

.PHONY: setup demo test lint benchmarks

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt scripts/setup.sh
	bash scripts/setup.sh
	touch $@

demo: setup
	$(BIN)/dolfinx-hmm example smc $(OUT)/smc --overwrite
	$(BIN)/dolfinx-hmm run $(OUT)/smc/case.toml --out $(OUT)/smc/results --overwrite --plot

test: setup
	$(BIN)/pytest -n 2 --dist loadgroup -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: setup
	$(BIN)/python benchmarks/speed.py
