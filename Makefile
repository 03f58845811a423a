PYTHON ?= python3
BIN := .venv/bin

# Packages are installed without bytecode, so each new process would otherwise compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# Each process keeps to neighbouring tests, which share their compiled code and their solved models.
ON_ALL_CORES := -q -n auto --dist worksteal

OLDEST := .venv-oldest
ONE_CASE_IN ?= 5
TORCH := $$(grep '^torch==' constraints.txt)

.PHONY: demo docs lint test test-slow test-oldest test-interop install install-oldest

demo: install
	$(BIN)/maint-envs benchmark --env TimedRepairInstallation --algo ppo,dqn --seeds 1 --out runs/demo

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy maint_envs baselines train examples docs

# With SLOW=1 the slow tests run too. That takes less time than a run of their own, which would compile and solve much again.
test: lint
	$(BIN)/pytest $(ON_ALL_CORES) $(if $(SLOW),,-m "not slow")

test-slow: install
	$(BIN)/pytest $(ON_ALL_CORES) -m slow

docs: install
	$(BIN)/python docs/generate.py --check
	$(BIN)/sphinx-build -q -W --keep-going -d build/doctrees docs build/docs

# The tests of `make test`, on the lowest versions that pyproject.toml allows. One process compiles each loop only once.
test-oldest: install-oldest
	NUMBA_CACHE_DIR=$(OLDEST)/numba $(OLDEST)/bin/pytest -q -m "not slow" --one-case-in $(ONE_CASE_IN)

test-interop: install
	$(BIN)/pip install -q --no-compile -c constraints.txt -e '.[interop]'
	$(BIN)/pytest -q tests/interop

install: .venv/installed

install-oldest: $(OLDEST)/installed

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
