# `sam build` runs this. It takes Lambda's wheels on any host, so the build needs no Docker.

# `make rehearse` sets these, to build the same layer for the machine that it runs on.
LAYER_PLATFORM ?= aarch64-manylinux_2_28
LAYER_PYTHON ?= 3.13

TARGET := $(ARTIFACTS_DIR)/python
SERVICES := dynamodb s3 sqs ssm stepfunctions
COMPILER := $(shell PATH="$$PATH$$(printf ':%s' "$$HOME"/.pyenv/versions/$(LAYER_PYTHON)*/bin)" \
	uv python find --no-project $(LAYER_PYTHON) 2>/dev/null)

build-CoreLayer:
	uv pip install --quiet --requirement requirements.txt --target "$(TARGET)" \
		--python-version $(LAYER_PYTHON) --python-platform $(LAYER_PLATFORM) --only-binary :all:
	cp -R metergate "$(TARGET)/"
	find "$(TARGET)" -name __pycache__ -prune -exec rm -r {} +
# botocore describes some 400 services, and lists them all when it makes a client.
	find "$(TARGET)/botocore/data" -mindepth 1 -maxdepth 1 -type d \
		$(SERVICES:%=! -name %) -exec rm -r {} +
# We use boto3's clients, and none of its resources.
	rm -r "$(TARGET)/boto3/data"
# /opt is read-only, so without bytecode every cold start compiles. A zip file spoils timestamps.
ifdef COMPILER
	"$(COMPILER)" -m compileall -q --invalidation-mode unchecked-hash \
		-s "$(ARTIFACTS_DIR)" -p /opt "$(TARGET)"
else
	@echo "Warning: no bytecode, so slower cold starts. Try: uv python install $(LAYER_PYTHON)" >&2
endif
