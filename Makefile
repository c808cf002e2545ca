# Needs only Go and make. `make help` lists the targets.

VERSION ?= $(shell git describe --tags --match 'v[0-9]*' --always --dirty 2>/dev/null)
PREFIX ?= /usr/local
GO ?= go
BIN := bin/fwpkg$(shell $(GO) env GOEXE)

.PHONY: build demo test lint bench dist install clean help

build: ## build bin/fwpkg
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X main.releaseVersion=$(VERSION)' -o $(BIN) ./cmd/fwpkg

demo: build ## stamp the example and flash it to the simulator
	$(BIN) stamp testdata/blinky --variant debug --force
	$(BIN) flash testdata/blinky --variant debug --port sim

test: ## run the tests and name any that were skipped; TESTFLAGS=-race adds the race detector
	$(GO) run ./internal/tools/testreport $(TESTFLAGS) ./...

lint: ## check formatting, go vet and golangci-lint
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	$(GO) vet ./...
	golangci-lint run ./...

bench: ## time whole commands beside the peer tools, then run the Go benchmarks
	$(GO) run ./internal/bench
	$(GO) test -run '^$$' -bench . -benchmem -p 1 ./...

dist: ## build the release archives and .deb packages into dist/
	$(GO) run ./internal/tools/dist -version '$(VERSION)' -out dist

install: build ## copy fwpkg into PREFIX/bin
	install -d $(DESTDIR)$(PREFIX)/bin
	install -m 755 $(BIN) $(DESTDIR)$(PREFIX)/bin/

clean: ## remove what was built
	rm -rf bin dist

help:
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile
