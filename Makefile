GOLANGCI_LINT_VERSION := 2.12.2
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
FUZZ_TIME := 1m

.PHONY: build test lint fuzz bench dist

build:
	go build -o bin/patchbay ./cmd/patchbay

# The tests install the JavaScript clients on first use. They wait a lot, so more packages run
# at once than a small machine has cores. Vetting is left to lint. The largest loads run only
# without the race detector.
test:
	go test -race -vet=off -p 3 -timeout 10m ./...
	go test -vet=off -run 'Stalled|NothingIsLeftBehind|InAFlood' ./test/promises ./test/cluster

# A ready-made linter saves minutes of compiling, so it is taken where micromamba is at hand.
bin/golangci-lint:
	{ command -v micromamba >/dev/null && micromamba create -q -y -p $(CURDIR)/bin/conda -c conda-forge golangci-lint=$(GOLANGCI_LINT_VERSION) && ln -s conda/bin/golangci-lint $@; } || \
		GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(GOLANGCI_LINT_VERSION)

lint: bin/golangci-lint
	go vet ./...
	bin/golangci-lint run ./...

# By default a minute goes on shrinking each new input, which leaves a short run no time to fuzz.
fuzz:
	@grep -rE '^func Fuzz' --include='*_test.go' --exclude-dir=node_modules . | sed -E 's|(.*)/[^/]*:func (Fuzz[A-Za-z0-9_]*).*|\1 \2|' | \
		while read -r package target; do echo "$$package $$target"; go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 200x "$$package" || exit 1; done

bench:
	go run ./bench

dist:
	rm -rf dist && mkdir dist
	@for platform in $(PLATFORMS); do \
		name=patchbay-$${platform%/*}-$${platform#*/}; echo "$$name"; mkdir dist/$$name && cp LICENSE README.md dist/$$name && \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} go build -trimpath -ldflags '-s -w' -o dist/$$name/ ./cmd/patchbay && \
		tar -C dist -czf dist/$$name.tar.gz $$name && rm -r dist/$$name || exit 1; \
	done
	cd dist && (sha256sum *.tar.gz 2>/dev/null || shasum -a 256 *.tar.gz) > SHA256SUMS
