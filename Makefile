PYTHON ?= python3
BIN := .venv/bin
# Stubs refuse a runtime older than their generator, so it is old on purpose and has its own environment.
STUB_TOOLS := grpcio-tools==1.70.0 mypy-protobuf==3.6.0 types-protobuf==5.29.1.20250403
DOCS_TOOLS := sphinx==9.0.4 myst-parser==5.2.1 furo==2025.12.19 sphinxcontrib-mermaid==2.1.1
# The mathematics, the readers, the simulated protocol and the released interface: what needs few processes.
QUICK_TESTS := tests/core tests/paper tests/files tests/whole/test_lottery.py tests/simulation/test_scenarios.py tests/release/test_surface.py

.PHONY: demo test test-quick lint docs reference wheels stubs bench clean

demo: .venv/installed
	@echo "Clearing the example market, with a process for the coordinator and for each buyer and good."
	$(BIN)/fisher-market run fisher_market/example.json

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

test-quick: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(QUICK_TESTS)

lint: .venv/installed-dev .venv-stubs/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	.venv-stubs/bin/python scripts/generate_stubs.py --check
	$(BIN)/python scripts/generate_reference.py --check

docs: .venv-docs/installed
	.venv-docs/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site
	@echo "Open build/site/index.html."

reference: .venv/installed-dev
	$(BIN)/python scripts/generate_reference.py

wheels: .venv/installed-dev
	$(BIN)/python scripts/check_wheels.py

stubs: .venv-stubs/installed
	.venv-stubs/bin/python scripts/generate_stubs.py

bench: .venv/installed-dev .venv-fairpyx/installed
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv .venv-stubs .venv-docs .venv-fairpyx build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	@echo "Making a virtual environment in .venv."
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	@echo "Installing fisher-market into .venv with NumPy, SciPy and gRPC. This happens once, and can take a minute or two."
	$(BIN)/python -m pip install --editable .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the tools for tests and lint into .venv. This can take a few minutes."
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[dev,ray]'
	touch $@ .venv/installed

.venv-stubs/installed: Makefile
	$(PYTHON) -m venv .venv-stubs
	.venv-stubs/bin/python -m pip install --quiet $(STUB_TOOLS)
	touch $@

.venv-docs/installed: Makefile
	$(PYTHON) -m venv .venv-docs
	.venv-docs/bin/python -m pip install --quiet --no-compile $(DOCS_TOOLS)
	touch $@

# A benchmark's peer. It needs an older NumPy than ours.
.venv-fairpyx/installed:
	$(PYTHON) -m venv .venv-fairpyx
	.venv-fairpyx/bin/python -m pip install --quiet fairpyx==0.1
	touch $@
