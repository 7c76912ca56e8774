package ledger

import (
	"errors"
	"maps"
	"testing"
	"testing/synctest"
	"time"
)

const patience = 10 * time.Second

var errCut = errors.New("cut")

// scene has a subscriber b that serves the calls of a publisher a.
type scene struct {
	*Ledger
	a, b *Session
}

func (s scene) call(r Request) uint64 {
	r.Call, r.Needs = true, []Part{"procedure"}
	return s.a.Ask(r)
}

func (s scene) stamp(number uint64) Stamp { return Stamp{s.a.Serial, number} }

func (s scene) result(number uint64, steps ...int) {
	for _, step := range append(steps, 0) {
		s.a.Answer(number, Answer{Echo: s.stamp(number), Step: step})
	}
}

func (s scene) fail(number uint64) { s.a.Answer(number, Answer{Error: "failed"}) }

func (s scene) events(published int, received ...uint64) {
	for range published {
		s.a.Publish()
	}
	for _, number := range received {
		s.b.Receive(s.stamp(number))
	}
}

func (s scene) join() *Session { return s.Open(Client{Feed: "news"}) }

func end(s *Session) {
	s.Doom()
	s.End(errCut)
}

func TestVerdicts(t *testing.T) {
	const none Kind = ""
	for name, c := range map[string]struct {
		want Kind
		play func(scene)
	}{
		"a result":          {none, func(s scene) { s.result(s.call(Request{})) }},
		"no answer":         {Lost, func(s scene) { s.call(Request{}) }},
		"no answer, outage": {Lost, func(s scene) { s.Break("procedure", "home"); s.call(Request{}) }},
		"no answer, doomed": {Lost, func(s scene) { s.call(Request{}); s.a.Doom() }},
		"the caller ends":   {none, func(s scene) { s.call(Request{}); end(s.a) }},
		"a late answer": {Lost, func(s scene) {
			n := s.call(Request{})
			time.Sleep(2 * patience)
			s.Sweep()
			s.result(n)
		}},
		"two results":           {AnsweredTwice, func(s scene) { n := s.call(Request{}); s.result(n); s.result(n) }},
		"an error and a result": {AnsweredTwice, func(s scene) { s.Break("procedure"); n := s.call(Request{}); s.fail(n); s.result(n) }},
		"an answer to nothing":  {Corrupted, func(s scene) { s.result(1) }},
		"another call's result": {Corrupted, func(s scene) { s.a.Answer(s.call(Request{}), Answer{Echo: s.stamp(9)}) }},
		"an error":              {Unexplained, func(s scene) { s.fail(s.call(Request{})) }},
		"an invited error":      {none, func(s scene) { s.fail(s.call(Request{Invites: []string{"failed"}})) }},
		"an error not invited":  {Unexplained, func(s scene) { s.fail(s.call(Request{Invites: []string{"timeout"}})) }},
		"an error in an outage": {none, func(s scene) { n := s.call(Request{}); s.Break("procedure").End(); time.Sleep(time.Second); s.fail(n) }},
		"another part's outage": {Unexplained, func(s scene) { s.Break("other"); s.fail(s.call(Request{})) }},
		"an error after outage": {Unexplained, func(s scene) { s.Break("procedure").End(); time.Sleep(time.Nanosecond); s.fail(s.call(Request{})) }},
		"progress":              {none, func(s scene) { s.result(s.call(Request{Steps: 2}), 1, 2) }},
		"progress with a hole":  {Gap, func(s scene) { s.result(s.call(Request{Steps: 3}), 1, 3) }},
		"progress cut short":    {Gap, func(s scene) { s.result(s.call(Request{Steps: 2}), 1) }},
		"progress going back":   {Reordered, func(s scene) { s.result(s.call(Request{Steps: 2}), 1, 2, 1) }},
		"a call run twice":      {RanTwice, func(s scene) { n := s.call(Request{}); s.Run(s.stamp(n)); s.b.Serve(s.stamp(n), false); s.result(n) }},
		"a call never made":     {Corrupted, func(s scene) { s.Run(s.stamp(1)) }},
		"calls overtaking": {Reordered, func(s scene) {
			s.call(Request{})
			s.call(Request{})
			s.b.Serve(s.stamp(2), true)
			s.b.Serve(s.stamp(1), true)
			end(s.a)
		}},
		"unordered calls": {none, func(s scene) {
			s.call(Request{})
			s.call(Request{})
			s.b.Serve(s.stamp(2), false)
			s.b.Serve(s.stamp(1), false)
			end(s.a)
		}},
		"all events":             {none, func(s scene) { s.events(3, 1, 2, 3) }},
		"the first missing":      {Gap, func(s scene) { s.events(3, 2, 3) }},
		"one missing":            {Gap, func(s scene) { s.events(3, 1, 3) }},
		"many missing":           {Gap, func(s scene) { s.events(5000, 1, 5000) }},
		"the last missing":       {Gap, func(s scene) { s.events(3, 1, 2) }},
		"missing in an outage":   {Gap, func(s scene) { s.Break("home"); s.events(3, 1, 2) }},
		"the subscriber ends":    {none, func(s scene) { s.events(3, 1); end(s.b) }},
		"a hole, then the end":   {Gap, func(s scene) { s.events(3, 1, 3); end(s.b) }},
		"the publisher ends":     {none, func(s scene) { s.events(3, 1); end(s.a) }},
		"acknowledged, it ends":  {Gap, func(s scene) { s.events(2, 1); s.a.Answer(s.a.Ask(Request{Event: 2}), Answer{}); end(s.a) }},
		"another got it":         {Gap, func(s scene) { s.events(2, 1); s.join().Receive(s.stamp(2)); end(s.a) }},
		"its router is killed":   {none, func(s scene) { s.events(2, 1); s.join().Receive(s.stamp(2)); s.a.Vanish() }},
		"acknowledged, killed":   {Gap, func(s scene) { s.events(2, 1); s.a.Answer(s.a.Ask(Request{Event: 2}), Answer{}); s.a.Vanish() }},
		"events swapped":         {Reordered, func(s scene) { s.events(3, 1, 3, 2) }},
		"an event twice":         {Repeated, func(s scene) { s.events(2, 1, 1, 2) }},
		"an old event again":     {Repeated, func(s scene) { s.events(2, 1, 2, 1) }},
		"an event not published": {Corrupted, func(s scene) { s.events(1, 1, 2) }},
		"a late subscriber": {none, func(s scene) {
			s.events(4, 1, 2, 3, 4)
			late := s.join()
			late.Receive(s.stamp(2)) // it has one topic of two so far
			late.Subscribed()
			s.events(1, 5)
			late.Receive(s.stamp(5))
		}},
		"a late subscriber misses its first": {Gap, func(s scene) { s.events(1, 1); s.join().Subscribed(); s.events(1, 2) }},
		"a bystander ends":                   {Disconnected, func(s scene) { s.a.Doom(); s.b.End(errCut) }},
		"its node is out":                    {none, func(s scene) { s.Break("home"); s.b.End(errCut) }},
		"its node was out":                   {Disconnected, func(s scene) { s.Break("home").End(); time.Sleep(time.Nanosecond); s.b.End(errCut) }},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := New(patience)
				s := scene{l, l.Open(Client{Feed: "news", Home: "home"}), l.Open(Client{Feed: "news", Home: "home"})}
				s.b.Subscribed()
				c.play(s)
				for began := time.Now(); !l.Sweep(); time.Sleep(time.Second) {
					if time.Since(began) > 3*patience {
						t.Fatal("the ledger never settles")
					}
				}
				want := map[Kind]int{c.want: 1}
				if delete(want, none); !maps.Equal(l.Summary().Violations, want) {
					t.Errorf("found %v, want %v", l.Summary().Examples, want)
				}
			})
		})
	}
}

func TestEveryViolationIsCountedAndFewAreKept(t *testing.T) {
	l := New(patience)
	for range 1000 {
		l.Report(Gap, "a gap")
	}
	l.Report(Leak, "a leak")
	if s := l.Summary(); s.Broken() != 1001 || len(s.Examples) != examplesPerKind+1 {
		t.Errorf("counted %d and kept %d", s.Broken(), len(s.Examples))
	}
}
