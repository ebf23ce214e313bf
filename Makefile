# `make demo` and `make test` each set up their own virtual environment.
PYTHON ?= python3
# The arrays are small, so threads in BLAS only fight the test workers for cores.
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test golden bench

demo: .venv-demo/ready
	.venv-demo/bin/dsopc compile specs/buffer_stock.yaml -o build
	.venv-demo/bin/dsopc solve specs/buffer_stock.yaml --plot build/buffer_stock.png

test: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/pytest -q -n auto --dist loadfile

golden: .venv-demo/ready
	.venv-demo/bin/dsopc compile specs/*.yaml -o generated --runtime shared

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
