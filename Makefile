GO ?= go
INTEROP_TIMEOUT ?= 60m

.PHONY: build demo test interop lint bench verify dist clean

build: ## write bin/covey
	$(GO) build -o bin/covey ./cmd/covey

demo: build ## attach a fleet by each scheme, and print what each costs
	bin/covey demo

test: ## all tests that need only Go
	$(GO) test ./...

interop: ## tests against outside programs; those whose peer is missing skip
	$(GO) test -tags interop -run TestInterop -timeout $(INTEROP_TIMEOUT) ./...

lint:
	$(GO) vet -tags interop ./...
	golangci-lint run

bench: ## one package at a time, so that they do not disturb each other
	$(GO) test -p 1 -run '^$$' -bench . -benchmem -timeout 60m ./...

verify: ## the ProVerif models, each result against the expected one
	@command -v proverif >/dev/null || { echo 'make verify needs proverif on PATH' >&2; exit 1; }
	$(GO) test -tags interop -count 1 -v ./models

dist: ## static binaries and Debian packages, in dist/
	GO=$(GO) packaging/dist

clean:
	rm -rf bin dist
