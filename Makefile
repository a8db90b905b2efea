PYTHON ?= python3

.PHONY: demo test bench clean

demo: .venv-demo/ready
	.venv-demo/bin/sparsebeam solve examples/munich_7x4x16.npy --sinr-db 10 --noise-dbm -94

test: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/pytest -q -n 2 --dist worksteal

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

EXTRAS_dev = [dev]
EXTRAS_bench = [bench]

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".$(EXTRAS_$*)"
	touch $@

clean:
	rm -rf .venv-demo .venv-dev .venv-bench
