GO ?= go
LINT ?= golangci-lint
MODULES = . bench internal/gfvec/_gen internal/fingerprint/_gen
TARGETS = darwin/arm64 windows/amd64
# Without optimisation, for what is not kept.
QUICK = -gcflags='all=-N -l -dwarf=false'

# Compiling, linking and testing all spend less time on collecting garbage.
test test-race test-portable test-arm64 test-386 test-releases apidiff lint cross generated: export GOGC ?= 400

# The released commits. What was written against them, or stored by them, must keep working.
RELEASES = ba5c8dc
APIDIFF_VERSION = v0.0.0-20261121134650-e1094eeca1b5

# What --version names. Go notes the commit itself, but not in a linked work tree. Outside of git, give COMMIT=.
COMMIT := $(if $(wildcard .git),$(shell git rev-parse --short=12 HEAD)$(if $(shell git status --porcelain),-modified))

.PHONY: build dist demo test test-race test-portable test-arm64 test-386 test-windows test-releases apidiff fuzz lint cross generated bench bench-docs

build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags='-X $(MODULE)/internal/version.commit=$(COMMIT)' -o bin/ ./cmd/...

# DIST_TARGETS may name some of them, such as linux/amd64.
dist:
	$(GO) run ./internal/tools/dist -commit '$(COMMIT)' dist $(DIST_TARGETS)

demo: build
	$(GO) run ./internal/tools/demo bin

# The slow packages start first, and three run at once, since their tests often wait.
PACKAGES = -p 3 ./internal/cli ./transport ./par3/archive ./...

# Vetting is left to lint: go test would analyse every dependency again.
TEST = $(GO) test -vet=off

test:
	$(TEST) -parallel 4 $(PACKAGES)
	$(GO) test -C bench -vet=off ./...

# The short tests have fewer and smaller inputs, and leave the slowest out.
# The scripts about archives start many commands, each of which is slow under the race detector.
test-race:
	$(TEST) -race -short -skip '^TestScripts$$/^(create|protection|save|versions)' $(PACKAGES)

test-portable:
	PAR3CAST_KERNEL=portable $(TEST) -short ./gf ./internal/erasure ./internal/codec ./par3

# The NEON kernels, under emulation.
test-arm64:
	CGO_ENABLED=0 GOARCH=arm64 $(GO) test $(QUICK) -short -vet=asmdecl -exec qemu-aarch64 ./internal/gfvec ./internal/erasure

# The build for Windows, under wine. WINDOWS_TESTS may give arguments for go test, such as ./transport.
test-windows:
	$(GO) run ./internal/tools/wine .tools/wine $(WINDOWS_TESTS)

# 32-bit integers, addresses and file offsets. A Linux/amd64 kernel runs these itself.
test-386:
	CGO_ENABLED=0 GOARCH=386 $(TEST) -gcflags=all=-dwarf=false -short $(PACKAGES)

MODULE = $(shell $(GO) list -m)
APIDIFF = $(CURDIR)/.tools/apidiff-$(APIDIFF_VERSION)/apidiff
RELEASE_DIR = $(CURDIR)/.tools/releases
# A shallow clone, or a copy of the source, lacks them.
IN_HISTORY := $(foreach commit,$(RELEASES),$(if $(shell git rev-parse -q --verify '$(commit)^{commit}' 2>/dev/null),$(commit)))
SAY_ABSENT = $(foreach commit,$(filter-out $(IN_HISTORY),$(RELEASES)),echo '$@: skipping $(commit), which is not in the git history here';)
# Enters a temporary copy of the release that a rule's % names.
ENTER_RELEASE = set -e; source=$$(mktemp -d); trap 'rm -rf "$$source"' EXIT; git archive $* | tar -x -C "$$source"; cd "$$source"

$(APIDIFF):
	GOBIN=$(@D) $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

$(RELEASE_DIR)/%/par3send:
	$(ENTER_RELEASE); $(GO) build -o $(@D)/ ./cmd/...

# Runs today's commands against those of each release.
test-releases: $(IN_HISTORY:%=$(RELEASE_DIR)/%/par3send)
	@$(SAY_ABSENT)
	set -e; for commit in $(IN_HISTORY); do \
		PAR3CAST_RELEASE=$(RELEASE_DIR)/$$commit $(TEST) -count=1 -run '^TestRelease$$' ./internal/cli; \
	done

# Fails if a public package has changed so that a program might no longer compile.
apidiff: $(IN_HISTORY:%=apidiff-%)
	@$(SAY_ABSENT)

apidiff-%: $(APIDIFF)
	$(ENTER_RELEASE); $(APIDIFF) -m -w api $(MODULE); cd $(CURDIR); \
	$(APIDIFF) -m -incompatible "$$source/api" $(MODULE) >"$$source/changes" 2>"$$source/log" || { cat "$$source/log"; exit 1; }; \
	cat "$$source/changes"; test ! -s "$$source/changes"

# Runs each fuzz target for FUZZTIME. Their seeds run with the tests.
FUZZTIME ?= 2m
fuzz:
	set -e; grep -roE --include='*_test.go' '^func Fuzz\w+' . | while IFS=': ' read -r file _ target; do \
		$(GO) test $$(dirname $$file) -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 10x; \
	done

# The linter's cache names files by their paths. One shared with another checkout would report that checkout's findings.
lint: export GOLANGCI_LINT_CACHE = $(CURDIR)/.tools/lint-cache
lint:
	set -e; for module in $(MODULES); do \
		$(GO) vet -C $$module ./...; \
		(cd $$module && $(LINT) run); \
	done

cross:
	set -e; for target in $(TARGETS); do \
		CGO_ENABLED=0 GOOS=$${target%/*} GOARCH=$${target#*/} $(GO) build $(QUICK) ./...; \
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
