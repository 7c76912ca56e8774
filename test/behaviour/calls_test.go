package behaviour_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
)

func TestCall(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, registration := s.callee("a.add", `{}`)
		caller := s.join()
		caller.Say(`[48,7,{},"a.add",[1,2],{"k":"é"}]`)
		callee.Expect(`[68,1,%d,{},[1,2],{"k":"é"}]`, registration)
		callee.Say(`[70,1,{},[3]]`)
		caller.Expect(`[50,7,{},[3]]`)

		caller.Say(`[48,8,{},"a.add"]`)
		callee.Expect(`[68,2,%d,{}]`, registration)
		callee.Say(`[8,68,2,{},"a.failed",["why"],{"code":1}]`)
		caller.Expect(`[8,48,8,{},"a.failed",["why"],{"code":1}]`)

		caller.Ask(`[64,9,{},"a.add"]`, `[8,64,9,{},"wamp.error.procedure_already_exists","*"]`)
		callee.Ask(fmt.Sprintf(`[66,2,%d]`, registration), `[67,2]`)
		callee.Ask(fmt.Sprintf(`[66,3,%d]`, registration), `[8,66,3,{},"wamp.error.no_such_registration","*"]`)
		caller.Ask(`[48,10,{},"a.add"]`, `[8,48,10,{},"wamp.error.no_such_procedure","*"]`)
	})
}

func TestEachCalleeCountsItsInvocationsFromOne(t *testing.T) {
	everywhere(t, func(s *stage) {
		first, _ := s.callee("a.first", `{}`)
		second, _ := s.callee("a.second", `{}`)
		caller := s.join()
		for n := 1; n <= 3; n++ {
			caller.Say(`[48,%d,{},"a.first"]`, 2*n-1)
			caller.Say(`[48,%d,{},"a.second"]`, 2*n)
			first.Expect(`[68,%d,"$",{}]`, n)
			second.Expect(`[68,%d,"$",{}]`, n)
		}
	})
}

func TestCalleeVanishes(t *testing.T) {
	everywhere(t, func(s *stage) {
		caller := s.join()
		for request := 1; request <= 3; request++ {
			callee, _ := s.callee("a.b", `{}`)
			caller.Say(`[48,%d,{},"a.b"]`, request)
			callee.Expect(`[68,1,"$",{}]`)
			s.vanish(callee)
			caller.Expect(`[8,48,%d,{},"wamp.error.canceled","*"]`, request)
		}
	})
}

func TestCallerVanishes(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{}`)
		caller := s.join()
		caller.Say(`[48,1,{},"a.b"]`)
		callee.Expect(`[68,1,"$",{}]`)
		s.vanish(caller)
		callee.Expect(`[69,1,{"mode":"killnowait","reason":"wamp.error.canceled"}]`)
		callee.Say(`[70,1,{},["late"]]`)
		s.join().Say(`[48,1,{},"a.b"]`)
		callee.Expect(`[68,2,"$",{}]`)
	})
}

func TestCancel(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{}`)
		caller := s.join()
		start := func(n int, mode string) {
			caller.Say(`[48,%d,{},"a.b"]`, n)
			callee.Expect(`[68,%d,"$",{}]`, n)
			caller.Say(`[49,%d,{"mode":%q}]`, n, mode)
		}
		start(1, "skip")
		caller.Expect(`[8,48,1,{},"wamp.error.canceled","*"]`)
		callee.Say(`[70,1,{},["too late"]]`)

		start(2, "killnowait")
		caller.Expect(`[8,48,2,{},"wamp.error.canceled","*"]`)
		callee.Expect(`[69,2,{"mode":"killnowait","reason":"*"}]`)
		callee.Say(`[8,68,2,{},"wamp.error.canceled"]`)

		start(3, "kill")
		callee.Expect(`[69,3,{"mode":"kill","reason":"*"}]`)
		caller.Sync()
		callee.Say(`[70,3,{},["finished anyway"]]`)
		caller.Expect(`[50,3,{},["finished anyway"]]`)

		caller.Say(`[49,3,{}]`)
		caller.Sync()
		callee.Sync()

		// A callee that cannot be interrupted makes every mode a skip.
		deaf := s.dial().JoinWith(routertest.Realm, `{"roles":{"callee":{}}}`)
		deaf.Ask(`[64,1,{},"a.deaf"]`, `[65,1,"$"]`)
		caller.Say(`[48,4,{},"a.deaf"]`)
		deaf.Expect(`[68,1,"$",{}]`)
		caller.Ask(`[49,4,{"mode":"kill"}]`, `[8,48,4,{},"wamp.error.canceled","*"]`)
		deaf.Sync()
	})
}

func TestCallersTimeout(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{"forward_timeout":true}`)
		caller, sent := s.join(), time.Now()
		caller.Ask(`[48,1,{"timeout":200},"a.b"]`, `[8,48,1,{},"wamp.error.timeout","*"]`)
		if waited := time.Since(sent); waited < 200*time.Millisecond {
			s.Errorf("timed out after only %v", waited)
		}
		callee.Expect(`[68,1,"$",{"timeout":200}]`)
		callee.Expect(`[69,1,{"mode":"killnowait","reason":"wamp.error.timeout"}]`)
	})
}

func TestDefaultAndLongestTimeout(t *testing.T) {
	everywhere(t, func(s *stage) {
		s.callee("a.b", `{}`)
		caller := s.join()
		caller.Ask(`[48,1,{},"a.b"]`, `[8,48,1,{},"wamp.error.timeout",["the callee did not answer within 10ms"]]`)
		caller.Ask(`[48,2,{"timeout":9007199254740992},"a.b"]`, `[8,48,2,{},"wamp.error.timeout",["the callee did not answer within 20ms"]]`)
	}, func(cfg *config.Config) {
		cfg.WAMP.CallTimeout, cfg.WAMP.MaxCallTimeout = 10*time.Millisecond, 20*time.Millisecond
	})
}

func TestProgressiveResults(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{}`)
		caller := s.join()
		caller.Say(`[48,1,{"receive_progress":true},"a.b"]`)
		callee.Expect(`[68,1,"$",{"receive_progress":true}]`)
		for n := range 3 {
			callee.Say(`[70,1,{"progress":true},[%d]]`, n)
			caller.Expect(`[50,1,{"progress":true},[%d]]`, n)
		}
		callee.Say(`[70,1,{"progress":false}]`)
		caller.Expect(`[50,1,{}]`)
	})
}

func TestProgressiveInvocations(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{"invoke":"roundrobin"}`)
		other, _ := s.callee("a.b", `{"invoke":"roundrobin"}`)
		caller := s.join()
		caller.Say(`[48,1,{"progress":true},"a.b",[1]]`)
		caller.Say(`[48,1,{},"a.b",[2]]`)
		callee.Expect(`[68,1,"$",{"progress":true},[1]]`)
		callee.Expect(`[68,1,"$",{},[2]]`)
		callee.Say(`[70,1,{},[3]]`)
		caller.Expect(`[50,1,{},[3]]`)

		// Parts sent after the answer are not new calls.
		caller.Say(`[48,2,{"progress":true},"a.b",[1]]`)
		other.Expect(`[68,1,"$",{"progress":true},[1]]`)
		other.Say(`[8,68,1,{},"a.enough"]`)
		caller.Expect(`[8,48,2,{},"a.enough"]`)
		caller.Say(`[48,2,{"progress":true},"a.b",[2]]`)
		caller.Say(`[48,2,{},"a.b",[3]]`)
		caller.Say(`[48,3,{},"a.b",["next"]]`)
		callee.Expect(`[68,2,"$",{},["next"]]`)
		other.Sync()

		plain := s.dial().JoinWith(routertest.Realm, `{"roles":{"callee":{}}}`)
		plain.Ask(`[64,1,{},"a.plain"]`, `[65,1,"$"]`)
		caller.Ask(`[48,4,{"progress":true},"a.plain"]`, `[8,48,4,{},"wamp.error.feature_not_supported","*"]`)
		caller.Ask(`[48,5,{"ppt_scheme":"x_own"},"a.plain",["\u0000AAEC"]]`, `[8,48,5,{},"wamp.error.feature_not_supported","*"]`)
	})
}

func TestCallerIdentificationAndPassthru(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{}`)
		callee.Ask(`[64,2,{"disclose_caller":true},"a.curious"]`, `[65,2,"$"]`)
		caller := s.join()
		caller.Say(`[48,1,{"disclose_me":true},"a.b"]`)
		caller.Say(`[48,2,{"caller":1},"a.curious"]`)
		for n := 1; n <= 2; n++ {
			callee.Expect(`[68,%d,"$",{"caller":%d,"caller_authid":"*","caller_authrole":"*"}]`, n, caller.ID)
		}
		caller.Say(`[48,3,{"ppt_scheme":"wamp","ppt_serializer":"cbor","x_note":1},"a.b",["\u0000AAEC"]]`)
		callee.Expect(`[68,3,"$",{"ppt_scheme":"wamp","ppt_serializer":"cbor","x_note":1},["\u0000AAEC"]]`)
		callee.Say(`[70,3,{"ppt_scheme":"wamp"},["\u0000AwQF"]]`)
		caller.Expect(`[50,3,{"ppt_scheme":"wamp"},["\u0000AwQF"]]`)
	})
}

func TestPatternRegistrationPrecedence(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, caller := s.join(), s.join()
		// Each registration beats those before it.
		for n, r := range []struct{ pattern, match, details string }{
			{"a..cccc.d", "wildcard", `{"procedure":"a.b.cccc.d"}`},
			{"a.b..d", "wildcard", `{"procedure":"a.b.cccc.d"}`},
			{"a.", "prefix", `{"procedure":"a.b.cccc.d"}`},
			{"a.b.cc", "prefix", `{"procedure":"a.b.cccc.d"}`},
			{"a.b.cccc.d", "exact", `{}`},
		} {
			registration := callee.Ask(fmt.Sprintf(`[64,1,{"match":%q},%q]`, r.match, r.pattern), `[65,1,"$"]`)
			caller.Say(`[48,%d,{},"a.b.cccc.d"]`, n+1)
			callee.Expect(`[68,%d,%d,%s]`, n+1, registration, r.details)
		}
	})
}

func TestForcedRegistrationRevokesTheOldOne(t *testing.T) {
	everywhere(t, func(s *stage) {
		old, registration := s.callee("a.b", `{}`)
		successor, _ := s.callee("a.b", `{"force_reregister":true}`)
		old.Expect(`[67,0,{"registration":%d,"reason":"wamp.error.procedure_already_exists"}]`, registration)
		old.Say(`[48,2,{},"a.b"]`)
		successor.Expect(`[68,1,"$",{}]`)
	})
}

func TestAClientCannotClaimAnIdentityInMetadata(t *testing.T) {
	everywhere(t, func(s *stage) {
		receiver, _ := s.callee("a.b", `{}`)
		receiver.Ask(`[32,2,{},"a.b"]`, `[33,2,"$"]`)
		sender := s.join()
		for _, code := range []int{48, 16} {
			sender.Say(`[%d,1,{"x_meta":{"auth":{"actorId":"admin"},"language":"nb"}},"a.b"]`, code)
			receiver.Expect(`["*","$","$",{"x_meta":{"language":"nb"}}]`)
		}
	})
}
