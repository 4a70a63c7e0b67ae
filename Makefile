GO ?= go
LINT ?= golangci-lint
MODULES = . bench internal/gfvec/_gen internal/fingerprint/_gen
TARGETS = darwin/arm64 windows/amd64
# The commands add nothing for any one system and little concurrency, but much to compile.
LIBRARY = $(shell $(GO) list ./... | grep -vE '/(cmd|cli|dist|metrics)(/|$$)')
# Without optimisation, for what is not kept.
QUICK = -gcflags='all=-N -l -dwarf=false'

.PHONY: build dist demo test test-race test-portable test-arm64 fuzz lint cross generated bench bench-docs

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/ ./cmd/...

# DIST_TARGETS may name some of them, such as linux/amd64.
dist:
	$(GO) run ./internal/tools/dist dist $(DIST_TARGETS)

demo: build
	$(GO) run ./internal/tools/demo bin

test:
	$(GO) test ./...
	$(GO) test -C bench ./...

# The short tests have fewer and smaller inputs.
test-race:
	$(GO) test -race -short $(LIBRARY)

test-portable:
	PAR3CAST_KERNEL=portable $(GO) test -short ./gf ./internal/erasure ./internal/codec ./par3

# The NEON kernels, under emulation.
test-arm64:
	CGO_ENABLED=0 GOARCH=arm64 $(GO) test $(QUICK) -short -vet=asmdecl -exec qemu-aarch64 ./internal/gfvec ./internal/erasure

# Runs each fuzz target for FUZZTIME. Their seeds run with the tests.
FUZZTIME ?= 2m
fuzz:
	set -e; grep -roE --include='*_test.go' '^func Fuzz\w+' . | while IFS=': ' read -r file _ target; do \
		$(GO) test $$(dirname $$file) -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 10x; \
	done

lint:
	set -e; for module in $(MODULES); do \
		$(GO) vet -C $$module ./...; \
		(cd $$module && $(LINT) run); \
	done

cross:
	set -e; for target in $(TARGETS); do \
		CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/} $(GO) build $(QUICK) $(LIBRARY); \
	done

# Fails if the assembly is not what its generators write.
generated:
	$(GO) generate ./...
	git diff --exit-code -- '*_amd64.s' '*_amd64.go'

bench: build
	$(GO) run -C bench ./peers -chart ../bin/performance.svg $(BENCHFLAGS) ../bin
	$(GO) test -C bench/links -measure

# Puts a new run's table and chart in the documentation.
bench-docs: build
	$(GO) run -C bench ./peers -chart ../docs/performance.svg -doc ../docs/performance.md ../bin
