package behaviour_test

import (
	"fmt"
	"testing"

	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func TestPublish(t *testing.T) {
	everywhere(t, func(s *stage) {
		subscriber, id := s.subscriber("a.topic", `{}`)
		publisher, same := s.subscriber("a.topic", `{}`)
		if again := subscriber.Ask(`[32,2,{},"a.topic"]`, `[33,2,"$"]`); same != id || again != id {
			s.Errorf("one topic has the subscription ids %d, %d and %d", id, same, again)
		}
		publication := publisher.Ask(`[16,2,{"acknowledge":true},"a.topic",[1.5],{"k":[null]}]`, `[17,2,"$"]`)
		subscriber.Expect(`[36,%d,%d,{},[1.5],{"k":[null]}]`, id, publication)

		subscriber.Ask(fmt.Sprintf(`[34,3,%d]`, id), `[35,3]`)
		subscriber.Ask(fmt.Sprintf(`[34,4,%d]`, id), `[8,34,4,{},"wamp.error.no_such_subscription","*"]`)
		publisher.Say(`[16,3,{"exclude_me":false,"disclose_me":true},"a.topic"]`)
		publisher.Expect(`[36,%d,"$",{"publisher":%d,"publisher_authid":"*","publisher_authrole":"*"}]`, id, publisher.ID)
		subscriber.Sync()
	})
}

func TestOrderIsKeptAcrossTopicsAndCalls(t *testing.T) {
	everywhere(t, func(s *stage) {
		receiver, _ := s.subscriber("a.one", `{}`)
		receiver.Ask(`[32,2,{},"a.two"]`, `[33,2,"$"]`)
		receiver.Ask(`[64,3,{},"a.three"]`, `[65,3,"$"]`)
		sender := s.join()
		for n := 1; n <= 20; n++ {
			sender.Say(`[16,1,{},"a.one",[%d]]`, 3*n)
			sender.Say(`[16,1,{},"a.two",[%d]]`, 3*n+1)
			sender.Say(`[48,%d,{},"a.three",[%d]]`, n, 3*n+2)
		}
		for n := 3; n < 63; n++ {
			receiver.Expect(`["*","$","$",{},[%d]]`, n)
		}
	})
}

func TestPatternSubscriptions(t *testing.T) {
	everywhere(t, func(s *stage) {
		subscriber, prefix := s.subscriber("a.b", `{"match":"prefix"}`)
		wildcard := subscriber.Ask(`[32,2,{"match":"wildcard"},"a..c"]`, `[33,2,"$"]`)
		publisher := s.join()
		for _, topic := range []string{"a.x.c.d", "a.bb", "a.x.c", "a", "a.b.c"} {
			publisher.Say(`[16,1,{},%q]`, topic)
		}
		subscriber.Expect(`[36,%d,"$",{"topic":"a.bb"}]`, prefix)
		subscriber.Expect(`[36,%d,"$",{"topic":"a.x.c"}]`, wildcard)
		publication := subscriber.Expect(`[36,%d,"$",{"topic":"a.b.c"}]`, prefix)
		subscriber.Expect(`[36,%d,%d,{"topic":"a.b.c"}]`, wildcard, publication)
	})
}

func TestBlackAndWhiteLists(t *testing.T) {
	everywhere(t, func(s *stage) {
		named := s.dial().JoinWith(routertest.Realm, `{"roles":{"subscriber":{}},"authid":"named"}`)
		named.Ask(`[32,1,{},"a.topic"]`, `[33,1,"$"]`)
		other, _ := s.subscriber("a.topic", `{}`)
		publisher := s.join()
		for n, options := range []string{
			fmt.Sprintf(`{"eligible":[%d]}`, named.ID), fmt.Sprintf(`{"exclude":[%d]}`, named.ID),
			`{"eligible_authid":["named"]}`, `{"exclude_authid":["Named"]}`,
			`{"eligible":[]}`, `{"eligible_authrole":["nobody"]}`, `{"exclude_authrole":["nobody"]}`,
		} {
			publisher.Say(`[16,1,%s,"a.topic",[%d]]`, options, n)
		}
		for _, n := range []int{0, 2, 6} {
			named.Expect(`[36,"$","$",{},[%d]]`, n)
		}
		for _, n := range []int{1, 3, 6} {
			other.Expect(`[36,"$","$",{},[%d]]`, n)
		}
	})
}

func TestRetainedEvents(t *testing.T) {
	everywhere(t, func(s *stage) {
		publisher, late := s.join(), s.join()
		retain := func(topic, args string) string {
			return fmt.Sprintf(`[16,1,{"retain":true,"acknowledge":true},%q,%s]`, topic, args)
		}
		publisher.Ask(retain("a.x.t", `["old"]`), `[17,1,"$"]`)
		publication := publisher.Ask(retain("a.x.t", `["new"]`), `[17,1,"$"]`)
		publisher.Ask(`[16,1,{"retain":true,"acknowledge":true,"eligible_authid":["nobody"]},"a.y.t"]`, `[17,1,"$"]`)
		publisher.Ask(retain("a.z.t", `[]`), `[8,16,1,{},"patchbay.error.limit_exceeded","*"]`)
		publisher.Ask(retain("a.x.t", fmt.Sprintf(`["%0100d"]`, 0)), `[8,16,1,{},"wamp.error.payload_size_exceeded","*"]`)

		late.Ask(`[32,1,{"match":"prefix"},"a."]`, `[33,1,"$"]`)
		id := late.Ask(`[32,2,{"get_retained":true},"a.x.t"]`, `[33,2,"$"]`)
		late.Expect(`[36,%d,%d,{"retained":true},["new"]]`, id, publication)
		id = late.Ask(`[32,3,{"get_retained":true,"match":"wildcard"},"a..t"]`, `[33,3,"$"]`)
		late.Expect(`[36,%d,%d,{"retained":true,"topic":"a.x.t"},["new"]]`, id, publication)
		late.Sync()
	}, func(cfg *config.Config) { cfg.WAMP.Retention.MaxMessages, cfg.WAMP.Retention.MaxMessageSize = 2, 100 })
}

func TestAPublisherCannotAskForEventAcknowledgements(t *testing.T) {
	everywhere(t, func(s *stage) {
		subscriber, _ := s.subscriber("a.b", `{}`)
		s.join().Say(`[16,1,{"x_acknowledged_delivery":"yes","x_other":1},"a.b"]`)
		subscriber.Expect(`[36,"$","$",{"x_other":1}]`)
	})
}

func TestEncryptionOptionsAreChecked(t *testing.T) {
	everywhere(t, func(s *stage) {
		subscriber, _ := s.subscriber("a.b", `{}`)
		publisher := s.join()
		const publish = `[16,1,{"acknowledge":true,%s},"a.b","\u0000AAEC"]`
		for _, options := range []string{`"enc_algo":"mqtt","enc_key":5`, `"enc_algo":"mqtt","enc_serializer":"protobuf"`, `"enc_algo":"x_AES"`} {
			publisher.Ask(fmt.Sprintf(publish, options), `[8,16,1,{},"wamp.error.invalid_argument","*"]`)
		}
		const options = `"enc_algo":"x_aes","enc_key":"k1","enc_serializer":"x_protobuf"`
		publisher.Ask(fmt.Sprintf(publish, options), `[17,1,"$"]`)
		subscriber.Expect(`[36,"$","$",{%s},"*"]`, options)
	})
}

func TestEventHistory(t *testing.T) {
	everywhere(t, func(s *stage) {
		publisher, reader := s.join(), s.join()
		var ids []wamp.ID
		for n := range 4 {
			ids = append(ids, publisher.Ask(fmt.Sprintf(`[16,1,{"acknowledge":true},"a.log",[%d]]`, n), `[17,1,"$"]`))
		}
		id := reader.Ask(`[32,1,{},"a.log"]`, `[33,1,"$"]`)
		query := func(kwargs string) string {
			return fmt.Sprintf(`[48,2,{},"wamp.subscription.get_events",[%d],%s]`, id, kwargs)
		}
		event := func(n int) string {
			return fmt.Sprintf(`{"timestamp":"*","subscription":%d,"publication":%d,"details":{},"args":[%d]}`, id, ids[n], n)
		}
		reader.Ask(query(`{}`), `[50,2,{},[`+event(1)+`,`+event(2)+`,`+event(3)+`]]`)
		reader.Ask(query(`{"reverse":true,"limit":1}`), `[50,2,{},[`+event(3)+`]]`)
		reader.Ask(query(fmt.Sprintf(`{"after_publication":%d,"until_publication":%d}`, ids[1], ids[2])), `[50,2,{},[`+event(2)+`]]`)
		reader.Ask(fmt.Sprintf(`[48,2,{},"wamp.subscription.get_events",[%d,1]]`, id), `[50,2,{},[`+event(1)+`]]`)
		reader.Ask(query(`{"before_time":"2001-01-01T00:00:00Z"}`), `[50,2,{},[]]`)
		for _, kwargs := range []string{fmt.Sprintf(`{"after_publication":%d}`, ids[0]), `{"from_time":"noon"}`, `{"limit":"all"}`, `{"after":1}`} {
			reader.Ask(query(kwargs), `[8,48,2,{},"wamp.error.invalid_argument","*"]`)
		}
	}, func(cfg *config.Config) {
		history := config.NewEventHistory("log", routertest.Realm, "a.log")
		history.Limit = 3
		cfg.WAMP.EventHistory = append(cfg.WAMP.EventHistory, history)
	})
}
