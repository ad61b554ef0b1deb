PYTHON ?= python3
LABS ?= 3
IMAGE ?= rolemapper:$(shell sed -n 's/^appVersion: //p' charts/rolemapper/Chart.yaml)
BUILDER ?= $(firstword $(foreach tool,docker podman buildah,$(shell command -v $(tool))))

BIN := .venv/bin
READY := .venv/ready

# This check runs before anything is installed, so that a missing tool is reported at once.
CHECK = $(if $(shell command -v $(PYTHON)),,$(error Install Python 3.11 or later, or name it in PYTHON))$(PYTHON) -m tests.lab.build --check

.PHONY: help demo-tools test-tools demo playground test test-oldest test-image-python unit lint format generate pin record-release differential proofs privileges builtin forecasts bench soak image image-test

help: ## List the targets. Pass options to a target's script in ARGS.
	@sed -n 's/^\([a-z-]*\):.*## /\1: /p' Makefile

$(READY): pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements/dev.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

demo-tools:
	@$(CHECK) core

test-tools:
	@$(CHECK) all

demo: demo-tools $(READY) ## Show the operator at work on real servers.
	@$(BIN)/python -m tests.demo

playground: demo-tools $(READY) ## Start those servers and the operator, and leave them running. See docs/tutorial.md.
	@$(BIN)/python -m tests.demo --stay

test: test-tools $(READY) ## Run every test. They mostly wait, so LABS sets of servers run side by side.
	@$(BIN)/python -m tests.lab.build
	$(BIN)/pytest --numprocesses $(LABS) --dist loadfile --no-loadscope-reorder $(ARGS)

test-oldest: ## Run every test on the oldest Kubernetes and Helm that are supported. Needs micromamba, mamba or conda.
	LAB_VERSIONS=oldest $(MAKE) test

test-image-python: $(READY) ## Run the TLS tests under the image's version of Python, which is stricter.
	python=$$($(BIN)/python -m tests.lab.build image-python) && $(BIN)/uv run --quiet --no-project --isolated \
	  --python "$$python" --with-requirements requirements/dev.txt env PYTHONPATH=operator python -m pytest tests/unit/test_tls.py

unit: $(READY) ## Run the tests that need no server.
	$(BIN)/pytest tests/unit $(ARGS)

lint: $(READY) ## Check style, types and layers.
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(READY) ## Format the code, and fix what the linter can.
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

generate: $(READY) ## Rewrite crds/, deploy/, the chart's CRDs and the editors' schema.
	$(BIN)/python crds/generate.py
	helm=$$($(BIN)/python -m tests.lab.build helm) && $(BIN)/python deploy/generate.py "$$helm"

COMPILE := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
pin: $(READY) ## Rewrite requirements/ from pyproject.toml. ARGS=--upgrade takes newer versions.
	$(COMPILE) $(ARGS) --generate-hashes pyproject.toml -o requirements/runtime.txt
	$(COMPILE) $(ARGS) --generate-hashes --group build -o requirements/build.txt
	$(COMPILE) $(ARGS) pyproject.toml --group dev --constraint requirements/runtime.txt -o requirements/dev.txt

record-release: $(READY) ## Record what a release promises. ARGS names its commit.
	$(BIN)/python -m tests.promises.record $(ARGS)

differential: $(READY) ## Check `explain` against 20,000 real logins.
	$(BIN)/python -m tests.differential $(ARGS)

proofs: $(READY) ## Check what `diff` says about 2,000 roles against real logins.
	$(BIN)/python -m tests.proofs $(ARGS)

privileges: $(READY) ## Check 20,000 verdicts about privileges against real logins and searches.
	$(BIN)/python -m tests.privileges $(ARGS)

builtin: $(READY) ## Rewrite the table of built-in roles and privileges from the lab's Elasticsearch.
	$(BIN)/python -m tests.privileges.builtin

forecasts: $(READY) ## Check `diff` and `test` against the real operator, for 500 random changes.
	$(BIN)/python -m tests.forecasts $(ARGS)

bench: $(READY) ## Measure the operator, and compare it with a minimal client that makes only the necessary writes.
	$(BIN)/python -m tests.bench $(ARGS)

soak: $(READY) ## Run random changes under random faults.
	$(BIN)/python -m tests.soak $(ARGS)

image: ## Build the image. IMAGE names it, and BASE_IMAGE replaces its base.
	$(if $(BUILDER),,$(error Install docker, podman or buildah))
	$(BUILDER) build $(ARGS) $(if $(BASE_IMAGE),--build-arg BASE_IMAGE=$(BASE_IMAGE)) --tag $(IMAGE) .

image-test: $(READY) ## Build the image with buildah, as root, and check that it manages a mapping.
	$(BIN)/pytest tests/image.py $(ARGS)
