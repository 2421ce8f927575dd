PYTHON ?= python3
BIN := .venv/bin
MPIRUN := $(BIN)/mpirun --allow-run-as-root --oversubscribe
STUDIES := central_limit liapunov error_curves r_algorithm domain_wall pseudofermions berlin_wall chiral topology
# The run file, the parts, each term's force and heatbath, the update, and what was promised.
QUICK := tests/test_architecture.py tests/test_promises.py tests/runfile tests/actions/test_terms.py \
  tests/solvers tests/formulas tests/gauge tests/ensemble/test_ensemble.py

# The tests start hundreds of processes, which would each compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install check test lint validate bench studies docs

run: install
	mkdir -p out
	test -f out/wilson.toml || $(BIN)/pardyn example wilson > out/wilson.toml
	$(MPIRUN) -n 2 $(BIN)/pardyn run out/wilson.toml --out out/wilson

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[openmpi,test,lint]"
	touch $@

# One of the further extras of pyproject.toml, for the targets that need it.
.venv/extra-%: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@

test: install
	$(BIN)/pytest --numprocesses 2 --dist worksteal

check: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(QUICK)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/extra-docs .venv/extra-validate
	$(BIN)/pytest -m validate --numprocesses auto --dist worksteal -rP

bench: install
	$(BIN)/pardyn bench --threads 1 --shape 8,8,8,8
	$(BIN)/pardyn bench --threads 1 --shape 16,16,16,16
	PATH="$(CURDIR)/$(BIN):$$PATH" LAUNCHER="mpirun --allow-run-as-root -n {ranks} --map-by slot:PE={threads}" launch/sweep.sh 2
	$(BIN)/python bench/iteration.py
	$(BIN)/python bench/vector_widths.py
	$(BIN)/python bench/trajectory.py
	$(BIN)/python bench/multishift.py
	$(BIN)/python bench/smearing.py 8
	$(BIN)/python bench/smearing.py 16
	$(BIN)/python bench/hisq.py
	$(BIN)/python bench/wilson.py twisted
	$(BIN)/python bench/wilson.py open
	$(BIN)/python bench/multigrid.py solves
	$(BIN)/python bench/multigrid.py propagators
	for setup in clover hisq mobius; do $(BIN)/python bench/production.py $$setup || exit 1; done
	$(BIN)/python bench/network.py
	$(BIN)/python bench/contractions.py
	$(BIN)/python bench/own_fermion.py
	$(BIN)/python bench/representations.py
	$(BIN)/python bench/one_flavour.py
	$(BIN)/python bench/deflation.py
	$(BIN)/python bench/reversibility.py
	$(BIN)/python bench/costs.py
	$(BIN)/python bench/tuning.py
	$(BIN)/python bench/resources.py
	$(BIN)/python bench/sharing.py
	$(MPIRUN) -n 2 $(BIN)/python bench/gauge_files.py
	$(BIN)/python bench/record.py

studies: install
	for study in $(STUDIES); do \
	  $(BIN)/python bench/studies/$$study.py && cp out/studies/$$study/$$study.png docs/figures/ || exit 1; \
	done

docs: .venv/extra-docs
	$(BIN)/python docs/run_file.py
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir out/doctrees . out/site
	@echo "The manual is at out/site/index.html"
