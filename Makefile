PYTHON ?= python3
DATA ?= ../shared/data
MODELS ?= engine/pepspan_engine/scoring/models
BIN := .venv/bin

.PHONY: benchmark demo test lint models intensity-model splice-models stubs

demo: .venv/installed
	$(BIN)/pepspan demo

# The tests start hundreds of processes, which must not each compile the sources again.
test: .venv/installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

benchmark: .venv/installed
	$(BIN)/python -m benchmarks.peers --write

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

STUBS ?= proto

stubs: .venv/installed
	$(BIN)/python -m grpc_tools.protoc -I proto --python_out=$(STUBS) --pyi_out=$(STUBS) \
		--grpc_python_out=$(STUBS) pepspan_proto/v1/pepspan.proto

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

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[test,lint,thermo]"
	touch $@

# Other programs that read the exports, for the tests. psm_utils needs an older pyteomics.
READERS := $(BIN)/python -m pip install --quiet --no-deps --no-compile --upgrade --target .venv/readers

.venv/readers/installed: .venv/installed tests/readers.txt
	$(READERS) --constraint constraints.txt --requirement tests/readers.txt
	$(READERS) pyteomics==4.7.5
	touch $@
