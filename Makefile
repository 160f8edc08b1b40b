# Each target makes its own virtual environment, so a fresh machine needs only Python 3.11 and make.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
PIP = pip install --quiet --disable-pip-version-check
SOURCES = api comparisons em formats inference models network radio

.PHONY: demo check test test-slow test-long lint clean

demo: .venv-demo/linked
	mkdir -p out
	.venv-demo/bin/nlosloc locate examples/street.csv --plot out/street.png
	@echo "The map is in out/street.png, and the true position in examples/street.truth.csv."

# The tests that cover most for their time: little torch, and no browser, node or cluster.
QUICK = tests/test_docs.py tests/em tests/formats tests/radio/test_{angle,delay}.py \
	tests/models/test_{priors,raytrace,readings,reasons,routes,scenarios}.py tests/api/test_{library,measure,scene}.py \
	tests/inference/engine tests/inference/test_{line_of_sight,repeats,slips,summary}.py \
	tests/inference/scene/test_{cones,field,honesty,properties}.py tests/inference/site/test_{doubt,wall_finding}.py \
	tests/network/test_{agreement,config,wire}.py

check: .venv-test/linked
	bash -c '.venv-test/bin/pytest -n auto --dist worksteal -m "not slow" $(QUICK)'

test: .venv-test/linked
	.venv-test/bin/pytest -n auto --dist worksteal -m "not slow"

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
