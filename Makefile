# Every target sets up what it needs. SHARED is the optional folder of real recordings.
PYTHON ?= python3
VENV ?= .venv
SHARED ?= $(or $(BEDSIDE_SHARED),../shared)
BIN := $(VENV)/bin

.PHONY: demo test lint accuracy soak

demo: $(VENV)/.runtime
	$(BIN)/bedside-monitor demo $(ARGS)

test: $(VENV)/.dev
	BEDSIDE_SHARED=$(abspath $(SHARED)) $(BIN)/pytest $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: $(VENV)/.runtime
	$(BIN)/python tools/accuracy_report.py $(SHARED)/data

soak: $(VENV)/.dev
	$(BIN)/python -m tests.soak $(ARGS)

$(VENV)/.runtime: pyproject.toml
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || tools/apt-install python3 python3-venv
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.runtime
	tools/apt-install chromium dbus gcc git libsystemd-dev pkg-config python3-dev tzdata
	$(BIN)/pip install --quiet --editable '.[dev,fit,systemd]'
	touch $@
