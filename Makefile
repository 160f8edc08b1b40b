# Each target makes its own virtual environment, so a fresh machine needs only Python 3.11 and make.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
PIP = pip install --quiet --disable-pip-version-check
SOURCES = api comparisons em formats inference models network radio

.PHONY: demo test test-slow test-long lint clean

demo: .venv-demo/linked
	mkdir -p out
	.venv-demo/bin/nlosloc locate examples/street.csv --plot out/street.png
	@echo "The map is in out/street.png, and the true position in examples/street.truth.csv."

test: .venv-test/linked
	.venv-test/bin/pytest -n auto -m "not slow"

test-slow: .venv-test/linked
	.venv-test/bin/pytest -n auto --dist worksteal -m "slow and not long"

test-long: .venv-test/linked
	.venv-test/bin/pytest -n auto --dist worksteal -m long

lint: .venv-lint/linked
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy --strict -p nlosloc
	.venv-lint/bin/lint-imports

clean:
	rm -rf .venv-* build dist out *.egg-info

EXTRAS_test = [test]
EXTRAS_lint = [lint,cluster,network,radio]

.PRECIOUS: .venv-%/installed
.venv-%/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/$(PIP) --constraint constraints.txt "setuptools>=77" --editable ".$(EXTRAS_$*)"
	touch $@

# mypy follows the folders' mapping only through a tree of links, which goes stale when a file is added.
.venv-%/linked: .venv-%/installed $(shell find $(SOURCES) -type d -not -name __pycache__)
	.venv-$*/bin/$(PIP) --no-deps --no-build-isolation --editable . --config-settings editable_mode=strict
	touch $@
