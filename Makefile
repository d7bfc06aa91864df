BIN := .venv/bin
OUT ?= out
EXAMPLE ?= transformer

.PHONY: setup demo paper test lint docs benchmarks wheel-check system-check \
	docker-demo docker-lab docker-check

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt environment.yml \
		scripts/setup.sh scripts/system.sh scripts/conda_site.py
	bash scripts/setup.sh

# That file names the kind of .venv, so it is out of date if DOLFINX_FROM asks for another.
ifneq ($(filter-out $(shell cat .venv/installed 2>/dev/null),$(DOLFINX_FROM)),)
.PHONY: .venv/installed
endif

demo: setup
	$(BIN)/dolfinx-hmm example $(EXAMPLE) $(OUT)/$(EXAMPLE) --overwrite
	$(BIN)/dolfinx-hmm run $(OUT)/$(EXAMPLE)/case.toml --out $(OUT)/$(EXAMPLE)/results \
		--overwrite --plot

paper:
	$(MAKE) demo EXAMPLE=smc

test: setup
	$(BIN)/pytest -n 2 --dist loadgroup -q

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# A link that leads nowhere is an error.
docs: setup
	$(BIN)/sphinx-build -q -W docs build/site

benchmarks: setup
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/reduced.py

wheel-check: setup
	bash scripts/check-wheel.sh

system-check:
	bash scripts/check-system.sh

# The container runs as you, so that what it writes is yours.
COMPOSE = mkdir -p $(OUT) && HOST_UID=$$(id -u) HOST_GID=$$(id -g) RESULTS=$(abspath $(OUT)) \
	docker compose -f docker/compose.yaml

docker-demo:
	$(COMPOSE) run --build --rm demo $(EXAMPLE)

docker-lab:
	$(COMPOSE) up --build lab

docker-check:
	bash docker/check.sh
