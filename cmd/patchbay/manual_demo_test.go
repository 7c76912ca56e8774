package main

import (
	"bufio"
	"context"
	"io"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

// The console blocks of these pages are typed in order while the demo runs. In their output, … stands for any number.
func TestManualCommandsRunAgainstTheDemo(t *testing.T) {
	t.Parallel()
	_, err := exec.LookPath("curl")
	routertest.Need(t, err == nil, "curl")
	for _, path := range []string{"README.md", "docs/command-line.md", "docs/jsonrpc.md", "docs/jsonrpc-subject.md"} {
		t.Run(filepath.Base(path), func(t *testing.T) {
			found := regexp.MustCompile(`ws://(\S+)/ws`).FindStringSubmatch(startDemo(t))
			if found == nil {
				t.Fatal("the demo names no address")
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			typed := 0
			for _, shown := range readPage(t, filepath.Join(repository, path)).commands() {
				if shown.output == "" {
					continue
				}
				typed++
				if wait := shown.start(ctx, t, found[1]); shown.words[1] == "subscribe" {
					defer shown.compare(t, wait)
				} else {
					shown.compare(t, wait)
				}
			}
			wantSome(t, "commands with their output", typed)
		})
	}
}

// start points the command at the demo's address, and returns once it has printed a line or has ended.
func (c shownCommand) start(ctx context.Context, t *testing.T, address string) (wait func() string) {
	printed, out := io.Pipe()
	var run func() error
	switch c.words[0] {
	case "patchbay":
		root := newRootCommand()
		root.SetArgs(append([]string{c.words[1], "--url", "ws://" + address + "/ws"}, c.words[2:]...))
		root.SetOut(out)
		root.SetErr(out)
		run = func() error { return root.ExecuteContext(ctx) }
	case "curl":
		curl := exec.CommandContext(ctx, "curl", "--disable", "--silent", "--show-error", "--noproxy", "*")
		for _, word := range c.words[1:] {
			curl.Args = append(curl.Args, strings.Replace(word, "127.0.0.1:18080", address, 1))
		}
		if !strings.Contains(curl.String(), address) {
			t.Fatalf("%s: %s is not addressed to the demo", c.at, c.words)
		}
		curl.Stdout, curl.Stderr = out, out
		run = curl.Run
	default:
		t.Fatalf("%s: this test cannot run %s", c.at, c.words[0])
	}
	go func() { out.CloseWithError(run()) }()
	lines := bufio.NewReader(printed)
	first, _ := lines.ReadString('\n')
	return func() string {
		rest, err := io.ReadAll(lines)
		if err != nil {
			t.Errorf("%s: %s: %v", c.at, c.words, err)
		}
		return first + string(rest)
	}
}

func (c shownCommand) compare(t *testing.T, wait func() string) {
	want := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(c.output)), "…", `\d+`)
	if got := strings.TrimSpace(wait()); !regexp.MustCompile("^" + want + "$").MatchString(got) {
		t.Errorf("%s: %s printed\n%s\nand the page shows\n%s", c.at, c.words, got, c.output)
	}
}
