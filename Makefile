PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-long lint generated bench

# pip takes minutes to find a boto3 that suits both s3fs and moto, so uv is tried first.
define install
test -x $(BIN)/python || $(PYTHON) -m venv .venv
test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet uv
$(BIN)/uv pip install --quiet $(2) --python $(BIN)/python --editable '$(1)' \
	|| $(BIN)/python -m pip install --quiet --editable '$(1)'
endef

install: .venv/installed

.venv/installed: pyproject.toml
	$(call install,.[dev],--compile-bytecode)
	touch $@ .venv/runnable

# Without the development tools. Python compiles the few modules that the demo uses as it goes.
.venv/runnable: pyproject.toml
	$(call install,.)
	touch $@

demo: .venv/runnable
	$(BIN)/evenlight demo

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m 'not long'

test-long: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m long

# tsc checks the pages' JSDoc types. mypy needs the three folders under their installed name.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	npx --yes --package typescript@5.9 tsc --project tasks/editor/tsconfig.json
	mkdir -p build/typed/evenlight
	for part in tasks flows cli; do ln -sfn ../../../$$part build/typed/evenlight/$$part; done
	cd build/typed && ../../$(BIN)/mypy --config-file ../../pyproject.toml \
		-p evenlight.tasks -p evenlight.flows -p evenlight.cli

# After adding a setting or anything else that is public.
generated: install
	$(BIN)/python -m evenlight.tasks.archive.config.schema catalogs/schema.json
	$(BIN)/python tests/project/test_keywords.py && $(BIN)/ruff format --quiet tasks/keywords.py
	PYTHONPATH=tests:$$PYTHONPATH $(BIN)/python tests/project/test_surface.py

bench: install
	$(BIN)/python benchmarks/speed.py
