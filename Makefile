# Needs only Go and make. `make help` lists the targets.

# Go takes the version from the checkout's tag or commit. Set VERSION where there is no checkout.
VERSION ?=
IN_CHECKOUT = $(shell git -C . status >/dev/null 2>&1 && test -e .git && echo true || echo false)
PREFIX ?= /usr/local
BIN := bin/fwpkg$(shell go env GOEXE)

.PHONY: build demo test lint compat bench dist install clean help

build: ## build bin/fwpkg
	CGO_ENABLED=0 go build -trimpath -buildvcs=$(IN_CHECKOUT) -ldflags '-X main.releaseVersion=$(VERSION)' -o $(BIN) ./cmd/fwpkg

demo: build ## stamp the example and flash it to the simulator
	$(BIN) stamp testdata/blinky --variant debug --force
	$(BIN) flash testdata/blinky --variant debug --port sim

test: ## run the tests and name any that were skipped; TESTFLAGS=-race adds the race detector
	go run ./cmd/internal/tools/testreport $(TESTFLAGS) ./...

lint: ## check formatting, go vet and golangci-lint
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "gofmt would change: $$unformatted"; exit 1; }
	go vet ./...
	golangci-lint run ./...

compat: ## check that all that worked with the last release still does
	go run ./cmd/internal/tools/compat

bench: ## time whole commands beside the peer tools, then run the Go benchmarks
	go run ./cmd/internal/tools/bench
	go test -run '^$$' -bench . -benchmem -p 1 ./...

dist: build ## build the release archives and .deb packages into dist/
	go run ./cmd/internal/tools/dist -fwpkg $(BIN) -out dist $(DISTFLAGS)

install: build ## copy fwpkg into PREFIX/bin
	install -d $(DESTDIR)$(PREFIX)/bin
	install -m 755 $(BIN) $(DESTDIR)$(PREFIX)/bin/

clean: ## remove what was built
	rm -rf bin dist

help:
	@sed -n 's/^\([a-z]*\):.*## /\1\t/p' Makefile
