package main

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
	"github.com/spf13/cobra"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// scriptedRouter plays one session. A line "> text" expects a message that contains the text, and
// any other line is sent. Afterwards it answers GOODBYE.
func scriptedRouter(t *testing.T, script []string) http.Handler {
	done := make(chan struct{})
	t.Cleanup(func() {
		select {
		case <-done:
		case <-time.After(30 * time.Second):
			t.Error("the script was not played")
		}
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(done)
		conn, _, handshake, err := ws.HTTPUpgrader{Protocol: func(string) bool { return true }}.Upgrade(r, w)
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		format, _ := wamp.ParseFormat(handshake.Protocol)
		hear := func() (string, error) {
			data, _, err := wsutil.ReadClientData(conn)
			value, _ := wamp.Check(format, data, 20)
			return value.String(), err
		}
		say := func(text string) {
			value, _ := wamp.Check(wamp.JSON, []byte(text), 20)
			opcode := ws.OpBinary
			if format == wamp.JSON {
				opcode = ws.OpText
			}
			_ = wsutil.WriteServerMessage(conn, opcode, value.In(format).Bytes())
		}
		for _, line := range script {
			if want, expects := strings.CutPrefix(line, "> "); !expects {
				say(line)
			} else if got, err := hear(); !strings.Contains(got, want) {
				t.Errorf("the client sent %s (%v), want %s", got, err, want)
			}
		}
		for heard, err := hear(); err == nil; heard, err = hear() {
			if strings.HasPrefix(heard, "[6,") {
				say(`[6,{},"wamp.close.goodbye_and_out"]`)
			}
		}
	})
}

func runClientCommand(t *testing.T, args ...string) (stdout, stderr string, err error) {
	root := &cobra.Command{Use: "patchbay", SilenceErrors: true}
	root.AddCommand(newCallCommand(), newPublishCommand(), newSubscribeCommand())
	var out, errOut bytes.Buffer
	root.SetOut(&out)
	root.SetErr(&errOut)
	root.SetArgs(args)
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	err = root.ExecuteContext(ctx)
	return out.String(), errOut.String(), err
}

func clientTestFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestClientCommands(t *testing.T) {
	t.Setenv(secretVariable, "from-environment")
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize))
	keyDER, _ := x509.MarshalPKCS8PrivateKey(key)
	keyPEM := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
	cryptosign := []string{
		"> " + hex.EncodeToString(key[ed25519.SeedSize:]), `[4,"cryptosign",{"challenge":"` + strings.Repeat("00", 32) + `"}]`,
		"> " + hex.EncodeToString(ed25519.Sign(key, make([]byte, 32))),
	}
	login := func(method, secret string) []string {
		return []string{`> "authid":"ingrid","authmethods":["` + method + `"]`, `[4,"` + method + `",{}]`, `> [5,"` + secret + `",`}
	}
	const values = `[42,18446744073709551615,1.0,"oslo","007","42","{\"a\":",{"a":[null]},-5],{"n":9007199254740993}`
	valueArgs := []string{"--kwargs", `{"n":9007199254740993}`, "--", "42", "18446744073709551615", "1.0", "oslo", "007", `"42"`, `{"a":`, `{"a":[null]}`, "-5"}
	const printedValues = `{"args":[42,18446744073709551615,1.0,"oslo","007","42","{\"a\":",{"a":[null]},-5],"kwargs":{"n":9007199254740993}}` + "\n"
	echo := []string{`> "a.b",` + values, `[50,1,{},` + values + `]`}
	empty := []string{"> [48,", `[50,1,{}]`}

	for _, c := range []struct {
		name, command       string
		more                []string
		hello, script       []string
		stdout, stderr, err string
	}{
		{name: "values in JSON", command: "call a.b", more: valueArgs, script: echo, stdout: printedValues},
		{name: "values in MessagePack", command: "call a.b --serializer msgpack", more: valueArgs, script: echo, stdout: printedValues},
		{name: "values in CBOR", command: "call a.b --serializer cbor", more: valueArgs, script: echo, stdout: printedValues},
		{name: "one value on one line", command: "call a.b", script: []string{"> [48,", "[50,1,{},[{\n\"a\": \"<b>\"}]]"}, stdout: `{"a":"<b>"}` + "\n"},
		{name: "keywords alone", command: "call a.b", script: []string{"> [48,", `[50,1,{},[],{"status":200}]`}, stdout: `{"status":200}` + "\n"},
		{name: "full", command: "call a.b --full --realm x.y", hello: []string{`> [1,"x.y"`}, script: empty, stdout: `{"args":[],"kwargs":{}}` + "\n"},
		{
			name: "progress", command: "call a.b --progress --timeout 5m", stdout: "1\n2\n",
			script: []string{`> {"receive_progress":true,"timeout":300000}`, `[50,1,{"progress":true},[1]]`, `[50,1,{},[2]]`},
		},
		{name: "error", command: "call a.b", script: []string{"> [48,", `[8,48,1,{},"a.failed",[],{"status":404}]`}, err: `a.failed: {"status":404}`},
		{name: "error in words", command: "call a.b", script: []string{"> [48,", `[8,48,1,{},"a.failed",["no \"x\""]]`}, err: `a.failed: no "x"`},
		{name: "error with controls", command: "call a.b", script: []string{"> [48,", `[8,48,1,{},"a.failed",["\u001b[2J"]]`}, err: `a.failed: "\u001b[2J"`},
		{name: "timeout", command: "call a.b --timeout 1s", script: []string{"> [48,", "> [49,1,"}, err: "no answer within 1s"},
		{name: "refused", command: "call a.b", hello: []string{"> [1,", `[3,{},"wamp.error.no_such_realm"]`}, err: `cannot join "realm1": wamp.error.no_such_realm`},
		{name: "publish", command: "publish a.b hi", script: []string{`> [16,1,{"acknowledge":true},"a.b",["hi"]]`, `[17,1,77]`}, stdout: `{"publication":77}` + "\n"},
		{name: "publish denied", command: "publish a.b", script: []string{"> [16,", `[8,16,1,{},"wamp.error.not_authorized"]`}, err: "not_authorized"},
		{
			name: "subscribe", command: "subscribe a. --match prefix --count 2", stderr: "subscribed to a.\n",
			script: []string{`> [32,1,{"match":"prefix"},"a."]`, `[33,1,5]`, `[36,5,1,{"topic":"a.b"},[1]]`, `[36,5,2,{"topic":"a.c"},[],{"k":2}]`, `[36,5,3,{}]`},
			stdout: `{"topic":"a.b","args":[1],"kwargs":{}}` + "\n" + `{"topic":"a.c","args":[],"kwargs":{"k":2}}` + "\n",
		},
		{
			name: "subscriber closed", command: "subscribe a.b", stderr: "subscribed to a.b\n", err: "system_shutdown",
			script: []string{"> [32,", `[33,1,5]`, `[36,5,1,{}]`, `[6,{},"wamp.close.system_shutdown"]`},
			stdout: `{"topic":"a.b","args":[],"kwargs":{}}` + "\n",
		},
		{name: "revoked", command: "subscribe a.b", stderr: "subscribed to a.b\n", err: "revoked", script: []string{"> [32,", `[33,1,5]`, `[35,0,{"subscription":5}]`}},
		{name: "secret from the environment", command: "call a.b --authid ingrid --auth ticket", hello: login("ticket", "from-environment"), script: empty, stdout: "null\n"},
		{
			name: "secret in UTF-16", command: "call a.b --authid ingrid --auth password --secret-file",
			more:  []string{clientTestFile(t, "\xff\xfep\x00 \x00\xf8\x00\r\x00\n\x00")},
			hello: login("password", "p ø"), script: empty, stdout: "null\n",
		},
		{
			name: "WAMP-CRA by default", command: "call a.b --authid ingrid --secret fjord", script: empty, stdout: "null\n",
			hello: []string{`> ["wampcra"]`, `[4,"wampcra",{"challenge":"text"}]`, `> 6zAroYFCEbJdQUzboUouRiIPzJa6RM+DNgRt7PrLJ3k=`},
		},
		{name: "key in hex", command: "call a.b --authid ingrid --auth cryptosign --secret " + hex.EncodeToString(key.Seed()), hello: cryptosign, script: empty, stdout: "null\n"},
		{name: "key in PEM", command: "call a.b --authid ingrid --auth cryptosign --secret-file", more: []string{clientTestFile(t, "\ufeff"+keyPEM)}, hello: cryptosign, script: empty, stdout: "null\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.hello == nil {
				c.hello = []string{`> [1,"realm1",{"roles"`}
			}
			router := httptest.NewServer(scriptedRouter(t, slices.Concat(c.hello, []string{`[2,1,{}]`}, c.script)))
			defer router.Close()
			words := strings.Fields(c.command)
			stdout, stderr, err := runClientCommand(t, slices.Concat(words[:1], []string{"--url", "ws://" + router.Listener.Addr().String()}, words[1:], c.more)...)
			if stdout != c.stdout || stderr != c.stderr {
				t.Errorf("printed %q and %q, want %q and %q", stdout, stderr, c.stdout, c.stderr)
			}
			if (err == nil) != (c.err == "") || err != nil && !strings.Contains(err.Error(), c.err) {
				t.Errorf("failed with %v, want %q", err, c.err)
			}
		})
	}
}

func TestClientTrustsOnlyTheGivenAuthority(t *testing.T) {
	router := httptest.NewTLSServer(scriptedRouter(t, []string{"> [1,", `[2,1,{}]`, "> [48,", `[50,1,{},[5]]`}))
	defer router.Close()
	url := "wss://" + router.Listener.Addr().String()
	if _, _, err := runClientCommand(t, "call", "a.b", "--url", url); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("an unknown authority gave %v", err)
	}
	authority := clientTestFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: router.Certificate().Raw})))
	if stdout, _, err := runClientCommand(t, "call", "a.b", "--url", url, "--cacert", authority); err != nil || stdout != "5\n" {
		t.Errorf("got %q, %v", stdout, err)
	}
}

func TestClientNamesBadInput(t *testing.T) {
	t.Setenv(secretVariable, "")
	nowhere := "unix://" + filepath.Join(t.TempDir(), "absent")
	for command, want := range map[string]string{
		"call":                         "name one procedure",
		"subscribe a b":                "name one topic",
		"call a.b":                     "cannot connect",
		"call a.b -5":                  "put -- before",
		"call a.b \xff":                "argument 1 is not UTF-8",
		"call a.b --kwargs [1]":        "--kwargs must be a JSON object",
		"publish a.b --kwargs {a:1}":   "--kwargs must be a JSON object",
		"call a.b --serializer xml":    "want json, msgpack or cbor",
		"call a.b --timeout -1s":       "cannot be negative",
		"call a.b --cacert ca.pem":     "needs a wss://",
		"subscribe a.b --match regex":  "want exact, prefix or wildcard",
		"call a.b --secret MARKED":     "needs --authid",
		"call a.b --authid x":          "needs a secret",
		"call a.b --authid x --auth y": "want wampcra",
		"call a.b --authid x --auth trust --secret MARKED":      "takes no secret",
		"call a.b --authid x --auth cryptosign --secret MARKED": "Ed25519 private key",
	} {
		stdout, _, err := runClientCommand(t, append(strings.Fields(command), "--url", nowhere)...)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "MARKED") || stdout != "" {
			t.Errorf("%s gave %q, %v; want %q", command, stdout, err, want)
		}
	}
}
