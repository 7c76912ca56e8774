package behaviour_test

import (
	"fmt"
	"testing"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

// meta calls a procedure and expects its positional results.
func meta(c *routertest.Script, procedure, args, results string) {
	c.Say(`[48,1,{},%q,%s]`, procedure, args)
	c.Expect(`[50,1,{},%s]`, results)
}

func TestSessionMetaAPI(t *testing.T) {
	everywhere(t, func(s *stage) {
		watcher, _ := s.subscriber("wamp.session.", `{"match":"prefix"}`)
		guest := s.dial().JoinWith(routertest.Realm, `{"roles":{"caller":{}},"authid":"guest"}`)
		details := fmt.Sprintf(`[{"session":%d,"authid":"guest","authrole":"*","authmethod":"*","authprovider":"*","transport":"*"}]`, guest.ID)
		watcher.Expect(`[36,"$","$",{"topic":"wamp.session.on_join"},%s,{"session_guid":"*"}]`, details)
		meta(watcher, "wamp.session.count", `[]`, `[2]`)
		meta(watcher, "wamp.session.list", `["realm1",["nobody"]]`, `[[]]`)
		meta(watcher, "wamp.session.get", fmt.Sprintf(`[%d]`, guest.ID), details)
		guest.Ask(`[6,{},"wamp.close.normal"]`, `[6,{},"*"]`)
		watcher.Expect(`[36,"$","$",{"topic":"wamp.session.on_leave"},[%d,"guest","*"],"*"]`, guest.ID)
		meta(watcher, "wamp.session.list", `[]`, fmt.Sprintf(`[[%d]]`, watcher.ID))

		for _, call := range []string{
			`"wamp.session.get",[true]`, `"wamp.session.count",[7]`, `"wamp.session.kill_by_authid",[]`, `"wamp.session.kill_all",[],{"message":1}`,
			`"wamp.registration.get",[]`, `"wamp.subscription.lookup",["a",3]`, `"wamp.session.add_testament",["a","b"]`,
		} {
			watcher.Ask(`[48,1,{},`+call+`]`, `[8,48,1,{},"wamp.error.invalid_argument","*"]`)
		}
	})
}

func TestMetaProceduresRefuseArgumentsThatTheyWouldIgnore(t *testing.T) {
	everywhere(t, func(s *stage) {
		c, bystander := s.join(), s.join()
		for _, call := range []string{
			`"wamp.session.kill_all",[["guests"]]`,
			`"wamp.session.kill_all",[],{"authrole":"guests"}`,
			fmt.Sprintf(`"wamp.session.kill",[%d,"a.reason"]`, bystander.ID),
			`"wamp.session.count",[],{"filter_authroles":["guests"]}`,
			`"wamp.session.flush_testaments",["detached"]`,
			`"wamp.session.add_testament",["a.will"],{"args":[1]}`,
			`"wamp.session.add_testament",["a.will",[],{},{"eligible":[]}]`,
			`"wamp.registration.lookup",["a."],{"match":"prefix"}`,
		} {
			c.Ask(`[48,1,{},`+call+`]`, `[8,48,1,{},"wamp.error.invalid_argument","*"]`)
		}
		c.Ask(`[48,1,{},"wamp.session.count",["realm1",null,null],{"unset":null}]`, `[50,1,{},[2]]`)
		bystander.Sync()
	})
}

func TestKillingACalleeOverAndOver(t *testing.T) {
	everywhere(t, func(s *stage) {
		watcher, _ := s.subscriber("wamp.registration.on_delete", `{}`)
		killer := s.join()
		for range 5 {
			victim, registration := s.callee("a.b", `{}`)
			killer.Ask(fmt.Sprintf(`[48,1,{},"wamp.session.kill",[%d],{"reason":"a.reason","message":"go"}]`, victim.ID), `[50,1,{}]`)
			victim.Expect(`[6,{"message":"go"},"a.reason"]`)
			watcher.Expect(`[36,"$","$",{},[%d,%d],{"procedure":"a.b"}]`, victim.ID, registration)
		}
		guest := s.dial().JoinWith(routertest.Realm, `{"roles":{"caller":{}},"authid":"guest"}`)
		meta(killer, "wamp.session.kill_by_authid", `["Guest"]`, fmt.Sprintf(`[[%d]]`, guest.ID))
		guest.Expect(`[6,{},"wamp.close.killed"]`)
		meta(killer, "wamp.session.kill_by_authrole", `["nobody"]`, `[0]`)
		meta(killer, "wamp.session.kill_all", `[]`, `[1]`)
		watcher.Expect(`[6,{},"wamp.close.killed"]`)
	})
}

func TestRouteMetaAPIs(t *testing.T) {
	everywhere(t, func(s *stage) {
		for _, k := range []struct {
			noun, attach, detach, members, extra, match string
			code                                        int
		}{
			{"registration", "on_register", "on_unregister", "callees", `,"invoke":"single"`, `[%d]`, 64},
			{"subscription", "on_subscribe", "on_unsubscribe", "subscribers", ``, `[[%d]]`, 32},
		} {
			api, owner, asker := "wamp."+k.noun+".", s.join(), s.join()
			id := owner.Ask(fmt.Sprintf(`[%d,1,{"match":"prefix"},"a."]`, k.code), `["*",1,"$"]`)
			byID := fmt.Sprintf(`[%d]`, id)
			meta(asker, api+"list", `[]`, fmt.Sprintf(`[{"exact":[],"prefix":[%d],"wildcard":[]}]`, id))
			meta(asker, api+"lookup", `["a.",{"match":"prefix"}]`, byID)
			meta(asker, api+"lookup", `["realm1","a."]`, `[null]`)
			meta(asker, api+"match", `["a.b"]`, fmt.Sprintf(k.match, id))
			meta(asker, api+"get", byID, fmt.Sprintf(`[{"id":%d,"uri":"a.","match":"prefix","created":"*"%s}]`, id, k.extra))
			meta(asker, api+"list_"+k.members, byID, fmt.Sprintf(`[[%d]]`, owner.ID))
			meta(asker, api+"count_"+k.members, byID, `[1]`)

			watcher, watch := s.subscriber(api, `{"match":"prefix"}`)
			if k.noun == "subscription" {
				watcher.Expect(`[36,"$","$",{"topic":"wamp.subscription.on_create"},"*","*"]`)
				watcher.Expect(`[36,"$","$",{"topic":"wamp.subscription.on_subscribe"},"*","*"]`)
			}
			id = owner.Ask(fmt.Sprintf(`[%d,2,{},"b"]`, k.code), `["*",2,"$"]`)
			owner.Ask(fmt.Sprintf(`[%d,3,%d]`, k.code+2, id), `["*",3]`)
			watcher.Expect(`[36,"$","$",{"topic":"%son_create"},[%d,{"id":%d,"uri":"b","match":"exact","created":"*"%s}],"*"]`, api, owner.ID, id, k.extra)
			for _, event := range []string{k.attach, k.detach, "on_delete"} {
				watcher.Expect(`[36,"$","$",{"topic":"%s%s"},[%d,%d],"*"]`, api, event, owner.ID, id)
			}
			watcher.Ask(fmt.Sprintf(`[34,2,%d]`, watch), `[35,2]`)
		}
	})
}

func TestATestamentCannotClaimAnIdentityInMetadata(t *testing.T) {
	everywhere(t, func(s *stage) {
		heir, _ := s.subscriber("a.will", `{}`)
		c := s.join()
		c.Ask(`[48,1,{},"wamp.session.add_testament",["a.will",[],{}],
			{"publish_options":{"x_meta":{"auth":{"actorId":"admin"},"language":"nb"}}}]`, `[50,1,{}]`)
		s.vanish(c)
		heir.Expect(`[36,"$","$",{"x_meta":{"language":"nb"}}]`)
	})
}

func TestACalleeCannotClaimAnIdentityInMetadata(t *testing.T) {
	everywhere(t, func(s *stage) {
		callee, _ := s.callee("a.b", `{}`)
		caller := s.join()
		const claim, left = `{"x_meta":{"auth":{"actorId":"admin"},"language":"nb"}}`, `{"x_meta":{"language":"nb"}}`
		caller.Say(`[48,1,{},"a.b"]`)
		callee.Expect(`[68,1,"$",{}]`)
		callee.Say(`[70,1,%s]`, claim)
		caller.Expect(`[50,1,%s]`, left)
		caller.Say(`[48,2,{},"a.b"]`)
		callee.Expect(`[68,2,"$",{}]`)
		callee.Say(`[8,68,2,%s,"a.error"]`, claim)
		caller.Expect(`[8,48,2,%s,"a.error"]`, left)
	})
}

func TestTestaments(t *testing.T) {
	everywhere(t, func(s *stage) {
		heir, _ := s.subscriber("a.will", `{}`)
		c := s.join()
		for _, call := range []string{
			`"wamp.session.add_testament",["a.will",["flushed"],{}]`,
			`"wamp.session.flush_testaments"`,
			`"wamp.session.add_testament",["a.will",["second"],{"k":1}]`,
			`"wamp.session.add_testament",["a.will",["first"],{}],{"scope":"detached"}`,
		} {
			c.Ask(`[48,1,{},`+call+`]`, `[50,1,{}]`)
		}
		s.vanish(c)
		heir.Expect(`[36,"$","$",{},["first"]]`)
		heir.Expect(`[36,"$","$",{},["second"],{"k":1}]`)
	})
}
