# The tree that "make demo" copies, and the archive and the container's root that "make bench" does.
TREE ?= $(shell go env GOROOT)/src
ARCHIVE ?=
ROOT ?=
# The suites that "make bench" runs, if not all.
SUITES ?=
# How long "make soak" runs, as a number of crash states or a time, and its kills of a mount.
SOAK ?= 10m
KILLS ?= 200
# How long "make fuzz" gives each decoder.
FUZZTIME ?= 30s

LINT_VERSION = v2.15.0
LINT = $(shell go env GOPATH)/osier-tools/$(LINT_VERSION)/golangci-lint
MODULES = . bench integrations
export CGO_ENABLED = 0

.PHONY: build integrations dist demo quick test race soak fuzz gofmt lint bench clean

build:
	go build -o bin/osier ./cmd/osier

integrations: build
	go -C integrations build -o ../bin ./cmd/...

dist:
	packaging/dist.sh

demo: build
	@scripts/demo.sh "$(TREE)"

# The first module's short tests, but of the command's only a few, since each of those mounts a store.
quick: gofmt
	go vet ./...
	go test -short $$(go list ./... | grep -v /cmd/osier$$)
	go test -short ./cmd/osier -run '^Test(API|Tour|Clone|DiffCommand|MountLifecycle|Snapshots)'

test:
	set -e; for module in $(MODULES); do go -C $$module test ./...; done

# The race detector needs a C compiler. -short runs one seed, fewer steps, and none of the bulky tests.
race:
	CGO_ENABLED=1 go test -race -short ./...

soak:
	GOGC=400 OSIER_SOAK=$(SOAK) go test -count=1 -timeout=0 -v ./internal/vfs -run '^TestPowerCuts$$'
	OSIER_KILLS=$(KILLS) go test -count=1 -timeout=0 -v ./cmd/osier -run '^TestKills'

fuzz:
	@set -e; for package in $$(go list ./...); do for fuzzer in $$(go test -list '^Fuzz' $$package | grep '^Fuzz'); do \
		echo "$$package $$fuzzer"; go test $$package -run '^$$' -fuzz "^$$fuzzer\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 1s; done; done

gofmt:
	@unformatted=$$(gofmt -l .); [ -z "$$unformatted" ] || { echo "run gofmt -w on: $$unformatted"; exit 1; }

lint: gofmt $(LINT)
	set -e; for module in $(MODULES); do (cd $$module && go vet ./... && $(LINT) run); done

$(LINT):
	GOBIN=$(dir $@) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

bench: integrations
	go -C bench build -o ../bin/bench .
	bin/bench -tree "$(ARCHIVE)" -root "$(ROOT)" -docs docs $(SUITES)

clean:
	rm -rf bin dist
