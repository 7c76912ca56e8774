package main

import (
	"io"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/auth"
)

func runHashCommand(input string, args ...string) (string, error) {
	var out strings.Builder
	cmd := newHashCommand()
	cmd.SilenceUsage = true
	cmd.SetIn(strings.NewReader(input))
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	cmd.SetArgs(append([]string{}, args...))
	err := cmd.Execute()
	return out.String(), err
}

func TestHashPassword(t *testing.T) {
	seen := map[string]bool{}
	for _, input := range []string{"fjørd 42 ", "fjørd 42 \n", "\ufefffjørd 42 \r\n"} {
		out, err := runHashCommand(input, "--iterations", "4096")
		if err != nil {
			t.Fatal(err)
		}
		hash, err := auth.ParsePasswordHash(auth.Secret(out))
		if err != nil || hash.Iterations != 4096 || !hash.Matches("fjørd 42 ") || seen[out] {
			t.Errorf("%q gave %q: %v", input, out, err)
		}
		seen[out] = true
	}
}

func TestHashPasswordRefuses(t *testing.T) {
	for _, c := range []struct {
		input, want string
		args        []string
	}{
		{"", "from 6 to 254", nil},
		{"fjord-42", "from 12 to 254", []string{"--min-length", "12"}},
		{"fjord-42\nfjord-43\n", "one line", nil},
		{"\xff\xfef\x00j\x00o\x00r\x00d\x00", "UTF-8", nil},
		{"fjord-42", "iterations must be", []string{"--iterations", "10"}},
		{"", "standard input", []string{"fjord-42"}},
	} {
		out, err := runHashCommand(c.input, c.args...)
		if out != "" || err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "fjord") {
			t.Errorf("%q %v: got %q, %v; want %q", c.input, c.args, out, err, c.want)
		}
	}
}
