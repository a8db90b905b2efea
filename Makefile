PYTHON ?= python3

.PHONY: demo test check has-octave lint pytest bench clean

demo: .venv-demo/ready
	.venv-demo/bin/sparsebeam solve examples/munich_7x4x16.npy --sinr-db 10 --noise-dbm -94

test: .venv-dev/ready
	$(MAKE) -j2 lint pytest

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

# Bytecode is made only for what is imported, and is kept out of the source tree.
pytest: export PYTHONDONTWRITEBYTECODE =
pytest: export PYTHONPYCACHEPREFIX = $(CURDIR)/.venv-dev/bytecode
# Compiling comes first, or both workers would do the same. Without a cache, the tests still run.
pytest: .venv-dev/ready
	-.venv-dev/bin/sparsebeam compile
	.venv-dev/bin/pytest -q -n 2 --dist worksteal -m "not slow"

# What `test` has no time for. Checked and unchecked kernels have separate folders in the cache.
# Without Octave or DeepMIMO their tests would be skipped, so either stops it here.
check: has-octave .venv-check/ready
	.venv-check/bin/python -c "import deepmimo.datasets.dataset"
	NUMBA_BOUNDSCHECK=1 .venv-check/bin/sparsebeam compile
	NUMBA_BOUNDSCHECK=1 .venv-check/bin/pytest -q -rfEs -n 2 --dist worksteal
	.venv-check/bin/python -m benchmarks --quick

has-octave:
	@command -v octave-cli >/dev/null || command -v octave >/dev/null || \
		{ echo "make check needs Octave: install it, as with apt-get install octave" >&2; exit 1; }

bench: .venv-bench/ready
	.venv-bench/bin/sparsebeam compile
	.venv-bench/bin/python -m benchmarks

EXTRAS_dev = [dev]
EXTRAS_bench = [bench]
EXTRAS_check = [check]
PIP_FLAGS_dev = --no-compile

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet $(PIP_FLAGS_$*) --editable ".$(EXTRAS_$*)"
	touch $@

clean:
	rm -rf .venv-demo .venv-dev .venv-bench .venv-check
