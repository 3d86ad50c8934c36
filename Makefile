BIN := node_modules/.bin
# npm writes this file when an installation is complete.
INSTALLED := node_modules/.package-lock.json

.PHONY: build run test test-interop lint docs demo bench soak clean check-node

build: $(INSTALLED)
	npm run build

run: build
	node dist/src/main.js serve --dev --data-dir certs-dev

# The tests build dist/ themselves, when it is out of date.
test: $(INSTALLED)
	@command -v openssl >/dev/null || { echo 'The tests need OpenSSL, and there is no "openssl" on the PATH.' >&2; exit 1; }
	$(BIN)/vitest run --project basic

test-interop: $(INSTALLED)
	scripts/install-programs test-interop
	$(BIN)/vitest run --project interop

lint: $(INSTALLED)
	npm run lint
	npm run typecheck
	$(BIN)/tsx scripts/check-imports.ts

# Writes the reference of routes, actions and error codes. A test fails while it is stale.
docs: $(INSTALLED)
	$(BIN)/tsx scripts/write-reference.ts

demo: build
	examples/demo.sh

# `make bench PARTS='checks sql'` runs only those parts, and `make bench WITHOUT=scale` all but the million.
bench: build
	scripts/install-programs bench
	$(BIN)/tsx bench/main.ts $(PARTS) $(addprefix --without ,$(WITHOUT))

CHANGES ?= 10000
SEED ?= 1

soak: build
	scripts/install-programs soak
	$(BIN)/tsx test/faults/soak.ts --changes $(CHANGES) --seed $(SEED)

# certs-dev stays: nothing can make its CA and its database again.
clean:
	rm -rf dist node_modules

# No dependency needs its install script, and ours would only build a second time.
# The --include options hold against NODE_ENV=production and an .npmrc that omits the compiler or PostgreSQL.
$(INSTALLED): package-lock.json | check-node
	npm ci --ignore-scripts --include=dev --include=optional --no-audit --no-fund
	@touch $@

check-node:
	@scripts/check-node
