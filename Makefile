# make report [ARGS="study.yaml --no-code"]   run the notebooks and write report/index.html
# make lab                                    open the notebooks in JupyterLab
# make test [ARGS="-k flow"]                  check style and types, then run the tests
#
# Each sets up .venv first, and again when pyproject.toml changes. PYTHON=... picks the interpreter.

NEW_ENOUGH := import sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p -c '$(NEW_ENOUGH)' 2>/dev/null && echo $$p && break; done)
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable

.PHONY: report lab test
.NOTPARALLEL:

report: .venv/.installed
	$(BIN)/feeder report $(ARGS)

lab: .venv/.installed
	$(BIN)/feeder lab $(ARGS)

# The tests start Python often, so it must be free to keep its bytecode.
test: export PYTHONDONTWRITEBYTECODE =
test: .venv/.installed-dev
	$(BIN)/python -m ruff check
	$(BIN)/python -m ruff format --check
	$(BIN)/python -m mypy
	$(BIN)/python -m pytest -n 2 --dist loadgroup --no-loadscope-reorder $(ARGS)

.venv/.created:
	@"$(PYTHON)" -c '$(NEW_ENOUGH)' 2>/dev/null || \
		{ echo "feeder-lib needs Python 3.11 or newer: make PYTHON=/path/to/python" >&2; exit 1; }
	$(BIN)/python -m pip --version >/dev/null 2>&1 || "$(PYTHON)" -m venv .venv
	@touch $@

.venv/.installed: pyproject.toml | .venv/.created
	@echo "Installing feeder-lib into .venv. This takes a minute or two."
	$(INSTALL) .
	@touch $@

.venv/.installed-dev: pyproject.toml | .venv/.created
	@echo "Installing feeder-lib and its test tools into .venv. This takes a few minutes."
	$(INSTALL) ".[dev]"
	@touch $@ .venv/.installed
