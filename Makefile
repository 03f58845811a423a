PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test install

demo: install
	$(BIN)/maint-envs benchmark --env TimedRepairInstallation --algo ppo,dqn --seeds 1 --out runs/demo

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy maint_envs baselines train examples
	$(BIN)/pytest -q -n auto

install: .venv/installed

# torch goes first and by its exact version, so that an index with a CPU build can supply that one.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -c constraints.txt $$(grep '^torch==' constraints.txt)
	$(BIN)/pip install -q -c constraints.txt -e '.[train,cluster,dev]'
	touch $@
