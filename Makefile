# The tree that "make demo" loads, and the archive that "make bench" does.
TREE ?= $(shell go env GOROOT)/src
ARCHIVE ?=

LINT_VERSION = v2.15.0
LINT = $(shell go env GOPATH)/osier-tools/$(LINT_VERSION)/golangci-lint

.PHONY: build demo test race lint bench clean

build:
	CGO_ENABLED=0 go build -trimpath -o bin/osier ./cmd/osier

demo: build
	@scripts/demo.sh "$(TREE)"

test:
	go test ./...

# The race detector needs a C compiler. -short runs one seed, and no test that only counts I/O.
race:
	go test -race -short ./...

lint: $(LINT)
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }
	go vet ./...
	$(LINT) run

$(LINT):
	GOBIN=$(dir $@) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

bench: build
	bench/tree.sh "$(ARCHIVE)"

clean:
	rm -rf bin
