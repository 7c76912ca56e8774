package behaviour_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestJoinAndLeave(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.join()
		c.Ask(`[6,{},"wamp.close.close_realm"]`, `[6,{},"wamp.close.goodbye_and_out"]`)
		_ = c.ExpectClosed()

		s.dial().Ask(`[1,"nowhere",{"roles":{"caller":{}}}]`, `[3,{"message":"*"},"wamp.error.no_such_realm"]`)
		s.dial().Ask(`[1,"no where",{"roles":{"caller":{}}}]`, `[3,{"message":"*"},"wamp.error.invalid_uri"]`)
		s.dial().Ask(`[1,"closed",{"roles":{"caller":{}}}]`, `[3,{"message":"*"},"*"]`)
	}, func(cfg *config.Config) { cfg.Realms = append(cfg.Realms, auth.Realm{URI: "closed"}) })
}

func TestPipelinedMessagesTakeEffectInOrder(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.dial()
		c.Say(`[1,"realm1",{"roles":{"caller":{}}}]`)
		c.Say(`[32,1,{},"a.topic"]`)
		c.Say(`[16,2,{"exclude_me":false},"a.topic",[1]]`)
		c.Say(`[64,3,{},"a.procedure"]`)
		c.Say(`[48,4,{},"a.procedure",[2]]`)
		c.Expect(`[2,"$","*"]`)
		subscription := c.Expect(`[33,1,"$"]`)
		c.Expect(`[36,%d,"$",{},[1]]`, subscription)
		registration := c.Expect(`[65,3,"$"]`)
		c.Expect(`[68,1,%d,{},[2]]`, registration)
	})
}

func TestViolationsAbortOnlyTheirSession(t *testing.T) {
	everywhere(t, func(s *stage) {
		bystander, _ := s.subscriber("a.topic", `{}`)
		for message, cause := range map[string]string{
			`[1,"realm1",{}]`:                        "HELLO",
			`[36,1,1,{}]`:                            "EVENT",
			`[99]`:                                   "unknown message type",
			`{"a":1}`:                                "must be a list",
			`[16,1,{},"a.topic","text"]`:             "arguments must be a list",
			`[16,"1",{},"a.topic"]`:                  "request must be",
			`[16,1,{"acknowledge":"yes"},"a.topic"]`: "acknowledge",
			`[70,7,{}]`:                              "no invocation 7",
			`[16,1,{},"a.topic",` + nested(128) + `]`: "limits.max_depth",
		} {
			c := s.join()
			c.Say("%s", message)
			abort, ok := c.Next().(*wamp.Abort)
			if !ok || abort.Reason != wamp.ErrProtocolViolation || !strings.Contains(abort.Error(), cause) {
				s.Errorf("%.40s: got %v, want a violation that mentions %q", message, abort, cause)
			}
			_ = c.ExpectClosed()
		}
		s.dial().Ask(`[48,1,{},"a.procedure"]`, `[3,"*","wamp.error.protocol_violation"]`)
		s.join().Say(`[16,1,{},"a.topic",%s]`, nested(127))
		bystander.Expect(`[36,"$","$",{},%s]`, nested(127))
	})
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

func TestTruncatedMessageAborts(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.join()
		whole := wamp.Append(nil, c.Format(), &wamp.Publish{Request: 1, Topic: "a.topic", Payload: wamp.NewPayload(wamp.List{"text"}, nil)})
		if err := c.SendRaw(whole[:len(whole)-2]); err != nil {
			s.Fatal(err)
		}
		c.Expect(`[3,{"message":"*"},"wamp.error.protocol_violation"]`)
		_ = c.ExpectClosed()
	})
}

func TestLooseInputGetsStrictOutput(t *testing.T) {
	everywhere(t, func(s *stage) {
		subscriber, id := s.subscriber("a.topic", `null`)
		publisher := s.join()
		publisher.Say(`[16.0,1.0,[],"a.topic",null,{"k":1}]`)
		subscriber.Expect(`[36,%d,"$",{},[],{"k":1}]`, id)
		publisher.Say(`[16,2,{"exclude":null},"a.topic",[1],[]]`)
		subscriber.Expect(`[36,%d,"$",{},[1]]`, id)
	})
}

func TestWronglyTypedOptionsGetErrors(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.join()
		for _, request := range []struct {
			kind    wamp.Type
			options string
		}{
			{wamp.TypeSubscribe, `{"match":"fuzzy"}`}, {wamp.TypeSubscribe, `{"get_retained":1}`},
			{wamp.TypeRegister, `{"invoke":7}`}, {wamp.TypeCall, `{"timeout":"soon"}`}, {wamp.TypeCall, `{"timeout":-1}`},
			{wamp.TypePublish, `{"acknowledge":true,"exclude":["x"]}`}, {wamp.TypePublish, `{"acknowledge":true,"eligible_authid":"x"}`},
		} {
			c.Say(`[%d,1,%s,"a.b"]`, request.kind, request.options)
			c.Expect(`[8,%d,1,{},"wamp.error.invalid_argument",["*"]]`, request.kind)
		}
		for _, kind := range []wamp.Type{wamp.TypeSubscribe, wamp.TypeRegister, wamp.TypeCall, wamp.TypePublish} {
			c.Say(`[%d,1,{"acknowledge":true},"a..b"]`, kind)
			c.Expect(`[8,%d,1,{},"wamp.error.invalid_uri",["*"]]`, kind)
		}
		c.Ask(`[64,1,{},"com.bondy.ping"]`, `[8,64,1,{},"wamp.error.not_authorized",["*"]]`)
		c.Ask(`[16,1,{"acknowledge":true},"wamp.session.on_join"]`, `[8,16,1,{},"wamp.error.not_authorized",["*"]]`)
	})
}

func TestRealmsAreSeparate(t *testing.T) {
	everywhere(t, func(s *stage) {
		insider, registration := s.callee("a.procedure", `{}`)
		insider.Ask(`[32,2,{},"a.topic"]`, `[33,2,"$"]`)
		outsider := s.dial().Join(routertest.OtherRealm)
		outsider.Ask(`[16,1,{"acknowledge":true},"a.topic"]`, `[17,1,"$"]`)
		outsider.Ask(`[48,2,{},"a.procedure"]`, `[8,48,2,{},"wamp.error.no_such_procedure","*"]`)
		outsider.Ask(fmt.Sprintf(`[66,3,%d]`, registration), `[8,66,3,{},"wamp.error.no_such_registration","*"]`)
		outsider.Ask(fmt.Sprintf(`[48,4,{},"wamp.session.kill",[%d]]`, insider.ID), `[8,48,4,{},"wamp.error.no_such_session","*"]`)
		outsider.Ask(`[48,5,{},"wamp.session.list",["realm1"]]`, `[8,48,5,{},"wamp.error.not_authorized","*"]`)
		insider.Sync()
	})
}

func TestPerSessionLimits(t *testing.T) {
	everywhere(t, func(s *stage) {
		s.callee("a.procedure", `{}`)
		c := s.join()
		for _, kind := range []wamp.Type{wamp.TypeSubscribe, wamp.TypeRegister} {
			c.Ask(fmt.Sprintf(`[%d,1,{},"a.one"]`, kind), `["*",1,"$"]`)
			c.Ask(fmt.Sprintf(`[%d,2,{},"a.two"]`, kind), `[8,"*",2,{},"patchbay.error.limit_exceeded","*"]`)
		}
		c.Say(`[48,3,{},"a.procedure"]`)
		c.Ask(`[48,4,{},"a.procedure"]`, `[8,48,4,{},"patchbay.error.limit_exceeded",["a session may have 1 calls in flight (limits.max_calls)"]]`)
	}, func(cfg *config.Config) {
		cfg.Limits.MaxCalls, cfg.Limits.MaxSubscriptions, cfg.Limits.MaxRegistrations = 1, 1, 1
	})
}

func TestSilenceBeforeHelloIsEnded(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.dial()
		c.Expect(`[3,{"message":"*"},"wamp.error.timeout"]`)
		_ = c.ExpectClosed()
	}, func(cfg *config.Config) { cfg.Limits.HelloTimeout = 300 * time.Millisecond })
}

func TestSwitchedOffFeaturesAreNeitherAnnouncedNorServed(t *testing.T) {
	everywhere(t, func(s *stage) {
		c := s.dial()
		c.Say(`[1,"realm1",{"roles":{"caller":{}}}]`)
		roles := wamp.Encode(wamp.JSON, c.Next().(*wamp.Welcome).Details["roles"])
		dealer := roles.Get("dealer").Get("features")
		if !dealer.Get("shared_registration").Absent() || dealer.Get("call_canceling").String() != "true" {
			s.Errorf("announced %s", roles)
		}
		c.Ask(`[64,1,{"invoke":"random"},"a.b"]`, `[8,64,1,{},"wamp.error.option_not_allowed",["wamp.dealer.shared_registration is off"]]`)
		c.Ask(`[48,2,{},"wamp.subscription.list"]`, `[8,48,2,{},"wamp.error.no_such_procedure","*"]`)
	}, func(cfg *config.Config) {
		cfg.WAMP.Dealer.SharedRegistration, cfg.WAMP.Broker.SubscriptionMetaAPI = false, false
	})
}
