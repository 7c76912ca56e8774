package main

import (
	"context"
	"strings"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/internal/wampclient"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestClientCommandsThroughTheRouter(t *testing.T) {
	url := routertest.Start(t, routertest.Config(t)).WebSocketURL()
	callee, err := wampclient.Connect(t.Context(), url, wampclient.Options{Format: wamp.MsgPack}, routertest.Realm, wampclient.Login{})
	if err != nil {
		t.Fatal(err)
	}
	defer callee.Drop()
	if _, err := callee.Register(t.Context(), "com.example.echo", nil, func(_ context.Context, call *wamp.Invocation) (wamp.Payload, error) {
		return call.Payload, nil
	}); err != nil {
		t.Fatal(err)
	}
	const large = "18446744073709551615"
	if stdout, _, err := runClientCommand(t, "call", "com.example.echo", large, "--url", url); err != nil || stdout != large+"\n" {
		t.Errorf("call printed %q, %v", stdout, err)
	}

	printed := make(chan string, 1)
	go func() {
		stdout, _, err := runClientCommand(t, "subscribe", "com.example.", "--match", "prefix", "--count", "1", "--serializer", "cbor", "--url", url)
		if err != nil {
			t.Error(err)
		}
		printed <- stdout
	}()
	routertest.Eventually(t, "the subscriber has its event", func() bool {
		stdout, _, err := runClientCommand(t, "publish", "com.example.news", "hello", "--kwargs", `{"urgent":true}`, "--url", url)
		if err != nil || !strings.HasPrefix(stdout, `{"publication":`) {
			t.Errorf("publish printed %q, %v", stdout, err)
		}
		return len(printed) > 0
	})
	if got, want := <-printed, `{"topic":"com.example.news","args":["hello"],"kwargs":{"urgent":true}}`+"\n"; got != want {
		t.Errorf("subscribe printed %q, want %q", got, want)
	}
}
