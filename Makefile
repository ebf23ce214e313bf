# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
# The arrays are small, so threads in BLAS only fight the test workers for cores.
export OPENBLAS_NUM_THREADS = 1

# Fast tests that between them touch every package.
QUICK = tests/test_structure.py tests/test_cache.py tests/released \
	$(addprefix tests/spec/test_,expressions.py reader.py schema.py table.py) \
	$(addprefix tests/solver/test_,closed_forms.py moderation.py normalize.py) \
	$(addprefix tests/estimate/test_,commands.py statistics.py) \
	$(addprefix tests/economy/test_,equilibrium.py stationary_command.py) \
	$(addprefix tests/report/test_,new.py notebook.py several_states.py) \
	tests/population/test_welfare.py tests/verify/test_command.py

.PHONY: demo lint quick test golden bench

demo: .venv-demo/ready
	.venv-demo/bin/dsopc compile specs/buffer_stock.yaml -o build
	.venv-demo/bin/dsopc solve specs/buffer_stock.yaml --plot build/buffer_stock.png

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy

quick: lint
	.venv-test/bin/pytest -q -n auto --dist loadfile $(QUICK)

test: lint
	.venv-test/bin/pytest -q -n auto --dist loadfile

golden: .venv-demo/ready
	.venv-demo/bin/dsopc compile specs/*.yaml -o generated --runtime shared

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/pip install --quiet --editable ".$(if $(filter demo,$*),,[$*])"
	touch $@
