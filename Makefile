PYTHON ?= python3
DATA ?= ../shared/data
MODELS ?= engine/pepspan_engine/scoring/models
BIN := .venv/bin

.PHONY: benchmark demo test lint models intensity-model signatures splice-models stubs

demo: .venv/installed
	$(BIN)/pepspan demo

# The tests start hundreds of processes, which must not each compile the sources again.
test: test-kernels
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder

# The kernels with bounds checks, compiled on all cores before any test waits for one.
.PHONY: test-kernels
test-kernels: .venv/installed
	NUMBA_BOUNDSCHECK=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pepspan compile

benchmark: .venv/installed
	$(BIN)/python -m benchmarks.peers --write

# The peers that are Python libraries get an environment each, where the benchmark finds them.
PEERS ?= .venv/peers

.PHONY: peers
peers: $(PEERS)/sagepy/installed $(PEERS)/mokapot/installed

$(PEERS)/%/installed: benchmarks/engines/%.txt
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --requirement $<
	touch $@

lint: .venv/linters
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

STUBS ?= proto

stubs: .venv/installed
	$(BIN)/python -m grpc_tools.protoc -I proto --python_out=$(STUBS) --pyi_out=$(STUBS) \
		--grpc_python_out=$(STUBS) pepspan_proto/v1/pepspan.proto

# After a kernel, or the type of one of its arguments, has changed.
signatures: .venv/installed
	$(BIN)/python -m tests.kernel_uses

TRAP := pride_cluster_small.mgf spectra_400.0_4.0.mgf nist-bsa_consensus.msp \
	human_b2mg-5-06-2009-it.sptxt human_crp-5-06-2009-it.sptxt

models: .venv/installed
	$(BIN)/pepspan train $(MODELS)/hcd.json --activation hcd --fragment-tol 20ppm \
		$(sort $(wildcard $(DATA)/training/hcd/*.mgf.gz)) \
		$(DATA)/training/phospho/Inten_Holdout-RPE1_DDA.zip
	$(BIN)/pepspan train $(MODELS)/trap.json --activation cid --fragment-tol 0.5Da \
		$(TRAP:%=$(DATA)/training/trap/%.gz)
	$(BIN)/python -m pepspan_engine.training.etd_prior > $(MODELS)/etd.json

intensity-model: .venv/installed
	PEPSPAN_DATA=$(DATA) $(BIN)/python -m benchmarks.intensity_model

splice-models: .venv/installed
	PEPSPAN_DATA=$(DATA) $(BIN)/python -m benchmarks.splice_models --write

INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

# pip would compile the libraries to bytecode on one core, and their own tests too.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) --no-compile --editable ".[test,thermo]"
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	touch $@

.venv/linters: .venv/installed
	$(INSTALL) --editable ".[lint]"
	touch $@

# Other programs that read the exports, for the tests. psm_utils needs an older pyteomics.
READERS := $(BIN)/python -m pip install --quiet --no-deps --no-compile --upgrade --target .venv/readers

.venv/readers/installed: .venv/installed tests/readers.txt
	$(READERS) --constraint constraints.txt --requirement tests/readers.txt
	$(READERS) pyteomics==4.7.5
	touch $@
