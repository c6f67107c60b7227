# Each target first sets up a virtual environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)-oldest
# A few tests take far longer than the rest, so an idle worker takes over from a busy one.
PYTEST := $(BIN)/pytest -q -n auto --dist worksteal

.PHONY: reproduce monte-carlo test test-quick test-oldest coverage lint wheel-check docs
.PHONY: bench accuracy ablation calibration

reproduce: $(VENV)/plot.installed
	$(BIN)/python examples/reproduce.py $(if $(HADCRUT),--hadcrut "$(HADCRUT)") $(if $(CLOSES),--closes "$(CLOSES)")

monte-carlo: $(VENV)/plot.installed
	$(BIN)/python examples/monte_carlo.py

test: $(VENV)/dev.installed
	$(PYTEST) $(ARGS)

test-quick: $(VENV)/dev.installed
	$(PYTEST) -m quick

test-oldest: $(VENV)/dev.installed $(OLDEST)/installed
	bash .ci/check-oldest $(BIN)/python $(OLDEST)

# Compiled code cannot be traced, and a fit takes minutes without it. So the kernels' own small
# tests run uncompiled, and then all tests run as usual.
coverage: $(VENV)/dev.installed
	NUMBA_DISABLE_JIT=1 $(BIN)/coverage run -m pytest -q tests/filter/test_kernels.py
	$(PYTEST) --cov --cov-append --cov-report=term

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel-check: $(VENV)/dev.installed
	bash .ci/check-wheel $(BIN)/python

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build --quiet --fail-on-warning docs output/docs

bench: $(VENV)/bench.installed
	$(BIN)/python benchmarks/speed.py $(ARGS)

accuracy: $(VENV)/bench.installed
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

ablation: $(VENV)/bench.installed
	$(BIN)/python benchmarks/ablation.py $(ARGS)

calibration: $(VENV)/bench.installed
	$(BIN)/python benchmarks/calibration.py $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# A stamp for each extra: once it is there, the target needs no network.
$(VENV)/%.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@ $(if $(filter dev,$*),$(VENV)/plot.installed)

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/lowest.py >$(OLDEST)/lowest.txt
	$(OLDEST)/bin/pip install --quiet --no-compile --constraint $(OLDEST)/lowest.txt \
	  --editable ".[plot]" pytest pytest-xdist
	touch $@
