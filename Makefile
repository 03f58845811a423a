PYTHON ?= python3
BIN := .venv/bin

# Packages are installed without bytecode, so each new process would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

OLDEST := .venv-oldest
TORCH := $$(grep '^torch==' constraints.txt)

.PHONY: demo docs test test-oldest test-interop install

demo: install
	$(BIN)/maint-envs benchmark --env TimedRepairInstallation --algo ppo,dqn --seeds 1 --out runs/demo

test: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy maint_envs baselines train examples docs
	$(BIN)/pytest -q -n auto

docs: install
	$(BIN)/python docs/generate.py --check
	$(BIN)/sphinx-build -q -W --keep-going -d build/doctrees docs build/docs

# The quick tests, on the lowest versions that pyproject.toml allows.
test-oldest: $(OLDEST)/installed
	NUMBA_CACHE_DIR=$(OLDEST)/numba $(OLDEST)/bin/pytest -q -n auto -m "not slow"

test-interop: install
	$(BIN)/pip install -q --no-compile -c constraints.txt -e '.[interop]'
	$(BIN)/pytest -q tests/interop

install: .venv/installed

# torch goes first and by its exact version, so that an index with a CPU build can supply that one.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --no-compile -c constraints.txt $(TORCH)
	$(BIN)/pip install -q --no-compile -c constraints.txt -e '.[train,cluster,multiagent,dev]'
	touch $@

$(OLDEST)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/floors.py > $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install -q --no-compile -c $(OLDEST)/floors.txt $(TORCH)
	$(OLDEST)/bin/pip install -q --no-compile -c $(OLDEST)/floors.txt -e '.[train,cluster,multiagent,test]'
	touch $@
