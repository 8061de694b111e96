PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The package allows any recent PyTorch; this is the release that the tests are run with.
TORCH = torch==2.13.0
# Nothing is byte-compiled at install, so each module must be kept when it is first imported.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check pytest test-lowest results

demo: $(VENV)/.rl
	$(BIN)/dt-gym demo

# Side by side: mypy has the second core while the tests wait for the simulator to compile.
test: $(VENV)/.dev
	$(MAKE) --no-print-directory -j 2 check pytest

pytest: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist worksteal -q

check: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests again, with the oldest release of every dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	grep -o '"[a-z][^"]*>=[0-9.]*"' pyproject.toml | tr -d '"' | sed 's/\[.*\]//; s/>=/==/' \
		| grep -v '^torch' | sort -u > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install $(TORCH) -c .venv-lowest/lowest.txt -e ".[dev]"
	.venv-lowest/bin/pytest -n 2 -q

results: $(VENV)/.rl
	$(BIN)/python benchmarks/ship_results.py
	$(BIN)/python benchmarks/learners.py --jobs 2
	$(BIN)/python benchmarks/summarise.py --readme

# uv installs several times faster than pip, but does not read pip's settings. So pip fetches
# PyTorch, and installs the rest too wherever uv cannot, as behind a mirror.
$(VENV)/.rl $(VENV)/.dev: $(VENV)/.%: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile --no-deps uv $(TORCH)
	$(BIN)/uv pip install --quiet --python $(BIN)/python $(TORCH) -e ".[$*]" \
		|| $(BIN)/pip install $(TORCH) -e ".[$*]"
	touch $@
