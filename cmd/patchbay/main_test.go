package main

import (
	"runtime"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay"
)

func TestVersionByCommandAndByFlag(t *testing.T) {
	want := "patchbay " + patchbay.Version() + " " + runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH + "\n"
	for _, argument := range []string{"version", "--version"} {
		var printed strings.Builder
		root := newRootCommand()
		root.SetArgs([]string{argument})
		root.SetOut(&printed)
		if err := root.Execute(); err != nil || printed.String() != want {
			t.Errorf("%s printed %q, %v", argument, printed.String(), err)
		}
	}
}
