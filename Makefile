PYTHON ?= python3
PORT ?= 4570
BIN := .venv/bin
# pyenv's shim of this name fails unless that version is selected, so each candidate is tried.
PYTHON_3_13 ?= $(shell for each in python3.13 $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.13*/bin/python3.13; \
  do $$each -c 'import sys; print(sys.executable)' 2>/dev/null && break; done)
SAM := PATH="$(CURDIR)/$(BIN):$$PATH" SAM_CLI_TELEMETRY=0 .venv-sam/bin/sam
SAM_CONFIG := $(CURDIR)/$(or $(wildcard samconfig.toml),infra/samconfig.example.toml)
INSTALL := $(BIN)/uv pip install --quiet --compile-bytecode
COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
INTEROP := tests/integration/test_collector_interop.py

.DEFAULT_GOAL := help
.PHONY: help install run test test-long test-3.13 interop scale chaos mutate fuzz bench check fmt audit build rehearse deploy pins

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z0-9.-]+:.*## / {printf "  make %-9s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

install: .venv/ready ## Create .venv, which has the metergate command

run: .venv/ready ## Start the local stack with demo data (PORT=4570)
	@exec $(BIN)/metergate local --port $(PORT) --state .metergate --demo

test: .venv/ready ## Run the tests: pure, on moto, and the main paths on the local stack
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not long and not scale and not chaos and not rehearsal" --ignore $(INTEROP) $(ARGS)

test-long: .venv/ready ## Run the other end-to-end tests, and one short chaos run
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "long and not scale and not chaos and not rehearsal" $(ARGS)

interop: .venv/ready .venv-dlms/ready ## Test the DLMS client against an independent simulator
	$(BIN)/pytest $(INTEROP) $(ARGS)

test-3.13: ## Run the pure and moto tests on Lambda's Python, if this machine has it
	@if [ -z "$(PYTHON_3_13)" ]; then echo "No Python 3.13 was found, so these tests were not run."; else \
	  $(MAKE) .venv-3.13/ready && \
	  .venv-3.13/bin/pytest --numprocesses 2 --dist loadfile -m "not scale and not chaos" --ignore $(INTEROP) \
	    $(or $(ARGS),tests/unit tests/integration); fi

scale: .venv/ready ## Run the full-size end-to-end tests, and print their figures
	$(BIN)/pytest -m scale --capture no $(ARGS)

chaos: .venv/ready ## Run the whole stack under seeded faults, and check that nothing is lost
	$(BIN)/pytest -m chaos --capture no $(ARGS)

mutate: .venv/ready ## Change the rules for money and access slightly, and count what the tests miss
	$(BIN)/python -m tests.mutation $(ARGS)

fuzz: .venv-fuzz/ready ## Fuzz the parsers and the JSON API (ARGS="soap --seed 2")
	.venv-fuzz/bin/python -m tests.fuzz $(ARGS)

bench: .venv/ready ## Run the benchmarks, and print their figures (ARGS=limits runs one)
	$(BIN)/python -m metergate_tools.bench $(ARGS)

check: .venv/ready ## Check style, types and import rules; changes no file
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

fmt: .venv/ready ## Format the code and regenerate docs/openapi.json and docs/settings.md
	$(BIN)/ruff check --fix-only --quiet
	$(BIN)/ruff format --quiet
	$(BIN)/python -m metergate_tools.reference docs

audit: .venv-audit/ready ## Check the template with cfn-lint's serverless rules and with checkov
	.venv-audit/bin/cfn-lint --config-file infra/cfn-lint.yaml
	CKV_SKIP_PACKAGE_UPDATE_CHECK=true .venv-audit/bin/checkov --config-file infra/checkov.yaml

build: .venv-sam/ready ## Lint the template and build it for Lambda
	$(SAM) validate --lint --region us-east-1
	$(SAM) build

rehearse: build .venv/ready ## Deploy the build to an emulator with the SAM CLI, and use it
	$(BIN)/pytest -m rehearsal $(ARGS)

deploy: build .venv/ready ## Deploy to your AWS account, once you have confirmed the changes
	$(SAM) deploy --config-file "$(SAM_CONFIG)" $(ARGS)
	@echo "A new stack has no user yet. Next: $(BIN)/metergate bootstrap --tenant YOURS"

pins: $(BIN)/uv ## Pin every dependency, for the tools and the layer (ARGS=--upgrade moves the pins)
	$(COMPILE) pyproject.toml --extra dev --output-file constraints.txt $(ARGS)
	$(COMPILE) layers/core/requirements.in --constraint constraints.txt --output-file layers/core/requirements.txt

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Metergate needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check uv

.venv/ready: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --python .venv --constraint constraints.txt --editable '.[dev]'
	@touch $@

.venv-3.13/ready: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(PYTHON_3_13) .venv-3.13
	$(INSTALL) --python .venv-3.13 --constraint constraints.txt --editable '.[dev]'
	@touch $@

# Atheris has no wheel for some platforms, so nothing but `make fuzz` depends on it.
.venv-fuzz/ready: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-fuzz
	$(INSTALL) --python .venv-fuzz --constraint constraints.txt --editable '.[dev]' atheris==3.0.0 schemathesis==4.32.5
	@touch $@

# This simulator is under the GPL. It is only ever run as a process, from an environment of its own.
.venv-dlms/ready: constraints.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-dlms
	$(INSTALL) --python .venv-dlms --constraint constraints.txt 'pydlms-client[crypto]==0.1.0'
	@touch $@

.venv-audit/ready: | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-audit
	$(INSTALL) --python .venv-audit checkov==3.3.30 cfn-lint==1.64.0 cfn-lint-serverless==0.3.6
	@touch $@

# The SAM CLI's pins conflict with MiniStack's, so it has an environment of its own.
.venv-sam/ready: | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv-sam
	$(INSTALL) --python .venv-sam aws-sam-cli==1.170.0
	@touch $@
