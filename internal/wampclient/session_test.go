package wampclient

import (
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// joinPeer joins, then lets script play the router while the test goes on.
func joinPeer(t *testing.T, script func(*peer)) *Session {
	conn, router := connectPeer(t, "ws", Options{})
	var playing sync.WaitGroup
	playing.Go(func() {
		router.hear()
		router.say(`[2,7,{}]`)
		script(router)
	})
	t.Cleanup(playing.Wait)
	return must(Join(testContext(t), conn, "realm1", Login{}))
}

func TestCalls(t *testing.T) {
	ctx := testContext(t)
	abandoned, abandon := context.WithCancel(ctx)
	s := joinPeer(t, func(router *peer) {
		router.expect(`[48,1,{"receive_progress":true},"a.b",[1]]`)
		router.say(`[50,1,{"progress":true},[1]]`, `[50,1,{"progress":true},[2]]`, `[50,1,{},[3]]`)
		router.expect(`[48,2,{},"a.c"]`)
		router.say(`[8,48,2,{},"a.failed"]`)
		router.expect(`[48,3,{},"a.d"]`)
		abandon()
		router.expect(`[49,3,{"mode":"killnowait"}]`)
		router.say(`[8,48,3,{},"wamp.error.canceled"]`)
		router.expect(`[6,{},"wamp.close.normal"]`)
		router.say(`[6,{},"wamp.close.goodbye_and_out"]`)
	})
	var got []string
	record := func(r *wamp.Result) { got = append(got, r.Args.String()) }
	record(must(s.CallProgress(ctx, "a.b", nil, wamp.NewPayload(wamp.List{1}, nil), record)))
	if !slices.Equal(got, []string{"[1]", "[2]", "[3]"}) {
		t.Errorf("results %v", got)
	}
	var refusal *wamp.Error
	if _, err := s.Call(ctx, "a.c", nil, wamp.Payload{}); !errors.As(err, &refusal) || refusal.URI != "a.failed" {
		t.Errorf("an ERROR gave %v", err)
	}
	if _, err := s.Call(abandoned, "a.d", nil, wamp.Payload{}); !errors.Is(err, context.Canceled) {
		t.Errorf("an abandoned call gave %v", err)
	}
	if err := s.Leave(ctx); err != nil || !errors.Is(s.Err(), ErrLeft) {
		t.Errorf("Leave gave %v, then %v", err, s.Err())
	}
}

func TestConcurrentRequestsAreNumberedInOrder(t *testing.T) {
	const calls = 50
	s := joinPeer(t, func(router *peer) {
		for id := 1; id <= calls; id++ {
			args, ok := strings.CutPrefix(router.hear(), fmt.Sprintf(`[48,%d,{},"echo",`, id))
			if !ok {
				t.Errorf("request %d was %s", id, args)
			}
			defer router.say(fmt.Sprintf(`[50,%d,{},%s`, id, args))
		}
	})
	var callers sync.WaitGroup
	for n := range calls {
		callers.Go(func() {
			result := must(s.Call(testContext(t), "echo", nil, wamp.NewPayload(wamp.List{n}, nil)))
			if result.Args.String() != fmt.Sprintf("[%d]", n) {
				t.Errorf("call %d got %s", n, result.Args)
			}
		})
	}
	callers.Wait()
}

func TestEventsAndInvocations(t *testing.T) {
	ctx := testContext(t)
	s := joinPeer(t, func(router *peer) {
		router.expect(`[32,1,{},"a.b"]`)
		router.say(`[33,1,5]`, `[36,5,1,{},["first"]]`, `[35,0,{"subscription":5}]`)
		router.expect(`[16,2,{"acknowledge":true},"a.b"]`)
		router.say(`[17,2,99]`)
		router.expect(`[64,3,{},"a.c"]`)
		router.say(`[65,3,6]`, `[68,1,6,{},[1]]`)
		router.expect(`[70,1,{"progress":true},[1]]`)
		router.say(`[69,1,{}]`)
		router.expect(`[8,68,1,{},"wamp.error.canceled",["context canceled"]]`)
		router.say(`[6,{},"wamp.close.killed"]`)
		router.expect(`[6,{},"wamp.close.goodbye_and_out"]`)
	})
	events := make(chan string, 1)
	<-must(s.Subscribe(ctx, "a.b", nil, func(e *wamp.Event) { events <- e.Args.String() })).Ended
	if got := <-events; got != `["first"]` {
		t.Errorf("event %s", got)
	}
	if id := must(s.Publish(ctx, "a.b", nil, wamp.Payload{})); id != 99 {
		t.Errorf("publication %d", id)
	}
	must(s.Register(ctx, "a.c", nil, func(ctx context.Context, call *wamp.Invocation) (wamp.Payload, error) {
		_ = s.Progress(call, call.Payload)
		<-ctx.Done()
		return wamp.Payload{}, ctx.Err()
	}))
	<-s.Done()
	if goodbye := new(GoodbyeError); !errors.As(s.Err(), &goodbye) || goodbye.Reason != wamp.CloseKilled {
		t.Errorf("ended with %v", s.Err())
	}
}

func TestASecondAnswerEndsTheSession(t *testing.T) {
	s := joinPeer(t, func(router *peer) {
		router.hear()
		router.say(`[50,1,{}]`, `[50,1,{}]`)
	})
	must(s.Call(testContext(t), "a.b", nil, wamp.Payload{}))
	if <-s.Done(); !strings.Contains(s.Err().Error(), "awaits none") {
		t.Errorf("ended with %v", s.Err())
	}
}

func TestLogins(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	challenge := strings.Repeat("ab", 32)
	signed := hex.EncodeToString(ed25519.Sign(key, must(hex.DecodeString(challenge)))) + challenge
	// The WAMP-CRA signatures are those of Autobahn|Python.
	for _, c := range []struct {
		login                Login
		challenge, signature string
	}{
		{Password("ingrid", "fjord"), `[4,"password",{}]`, "fjord"},
		{Ticket("ingrid", "a.b.c"), `[4,"ticket",{}]`, "a.b.c"},
		{CRA("ingrid", "fjord"), `[4,"wampcra",{"challenge":"text"}]`, "6zAroYFCEbJdQUzboUouRiIPzJa6RM+DNgRt7PrLJ3k="},
		{CRA("ingrid", "fjord"), `[4,"wampcra",{"challenge":"text","salt":"c2FsdA==","iterations":100,"keylen":32}]`, "gxFxrMPOuGQwttHoufND5YPn3gx7PojxrAfFjwqHhbk="},
		{Cryptosign("ingrid", key), `[4,"cryptosign",{"challenge":"` + challenge + `"}]`, signed},
	} {
		conn, router := connectPeer(t, "ws", Options{})
		router.say(c.challenge, `[3,{},"wamp.error.no_such_role"]`)
		var abort *wamp.Abort
		if _, err := Handshake(testContext(t), conn, "realm1", c.login); !errors.As(err, &abort) {
			t.Errorf("an ABORT gave %v", err)
		}
		if hello := router.hear(); !strings.Contains(hello, `"authid":"ingrid","authmethods":["`+c.login.Methods[0]+`"]`) {
			t.Errorf("HELLO was %s", hello)
		}
		router.expect(`[5,"` + c.signature + `",{}]`)
	}
}

func TestASecretIsNotSentByAnotherMethod(t *testing.T) {
	conn, router := connectPeer(t, "ws", Options{})
	router.say(`[4,"password",{}]`)
	if _, err := Handshake(testContext(t), conn, "realm1", Ticket("ingrid", "a.b.c")); err == nil || !strings.Contains(err.Error(), "cannot answer") {
		t.Errorf("got %v", err)
	}
}
