BIN := node_modules/.bin
# npm writes this file when an installation is complete.
INSTALLED := node_modules/.package-lock.json

.PHONY: build run test lint demo bench soak clean check-node

build: $(INSTALLED)
	npm run build

run: build
	node dist/src/main.js serve --dev --data-dir certs-dev

test: build
	scripts/install-programs test
	$(BIN)/vitest run

lint: $(INSTALLED)
	npm run lint
	npm run typecheck
	$(BIN)/tsx scripts/check-imports.ts

demo: build
	examples/demo.sh

bench: build
	scripts/install-programs bench
	$(BIN)/tsx bench/main.ts

soak: build
	$(BIN)/tsx test/faults/soak.ts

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
