# Each target sets up what it needs in a virtual environment.
PYTHON ?= python3
# The oldest NumPy that we support has wheels for Python 3.10 and 3.11.
OLDEST_PYTHON ?= $(PYTHON)
SIDE ?= 9
PYTEST = -m pytest -q -n 2 --dist loadgroup
# Two test processes, so one BLAS thread each.
ONE_THREAD = OMP_NUM_THREADS=1

.PHONY: app demo docs lint lint-page test test-oldest test-install pictures

demo: .venv/plot.stamp $(if $(DATA),.venv/io.stamp)
	.venv/bin/python examples/demo.py --side $(SIDE) $(if $(DATA),--data "$(DATA)") \
		$(if $(TARGET),--target "$(TARGET)") $(if $(CHANNEL_AXIS),--channel-axis $(CHANNEL_AXIS))

app: .venv/app.stamp
	.venv/bin/python examples/simulated_folder.py
	.venv/bin/qfd mark simulated

test: lint
	$(ONE_THREAD) .venv/bin/python $(PYTEST)

lint: .venv/dev.stamp
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# Only these checks need Node.
lint-page: node_modules/.package-lock.json
	npm run --silent check

node_modules/.package-lock.json: package-lock.json
	npm ci --silent

# What these tests show does not depend on the versions of our dependencies.
test-oldest: .venv-oldest/test.stamp
	$(ONE_THREAD) .venv-oldest/bin/python $(PYTEST) tests -m "not any_version"
	.venv-oldest/bin/python -m sphinx -q -b dummy docs .venv-oldest/docs

test-install: .venv/dev.stamp
	.venv/bin/python .ci/check_install.py

docs: .venv/docs.stamp
	.venv/bin/python -m sphinx -q -E --fail-on-warning --keep-going docs docs/_build
	@echo "Open docs/_build/index.html"

pictures: .venv/plot.stamp .venv/io.stamp
	.venv/bin/python docs/make_pictures.py

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/%.stamp: pyproject.toml | .venv/pyvenv.cfg
	.venv/bin/python -m pip install -q -e ".[$*]"
	touch $@

# Every lower bound in pyproject.toml becomes a pin.
.venv-oldest/test.stamp: pyproject.toml .ci/oldest-companions.txt
	$(OLDEST_PYTHON) -m venv --clear .venv-oldest
	sed -n '/^dependencies/,/^test =/p' pyproject.toml | grep -o '"[^"]*>=[^"]*"' \
		| sed 's/"//g; s/\[.*\]//; s/>=/==/' > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install -q -e ".[test,backbones,docs]" \
		-c .venv-oldest/pins.txt -c .ci/oldest-companions.txt
	touch $@
