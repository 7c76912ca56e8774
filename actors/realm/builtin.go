package realm

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Procedure is a procedure that the router itself serves in every realm.
type Procedure struct {
	// TakesRealm lets the first argument name a realm, which is recognised by there
	// being more leading strings than OwnStrings. Only sessions of the master realm
	// may name another than their own.
	TakesRealm bool
	OwnStrings int
	// Blocks runs Serve on a goroutine instead of in the realm's actor.
	Blocks bool
	Serve  func(*BuiltinCall) (wamp.Payload, *wamp.Error)

	// clusterWide has the realm catch up with the other nodes first.
	clusterWide bool
	// takes, if set, refuses arguments that Serve would not read.
	takes *signature
}

// signature is the most that a procedure takes, not counting a realm.
type signature struct {
	positional int
	keywords   []string
}

func taking(positional int, keywords ...string) *signature { return &signature{positional, keywords} }

// check keeps a misplaced filter or scope from being ignored. Null counts as absent.
func (s *signature) check(c *BuiltinCall) *wamp.Error {
	if s == nil {
		return nil
	}
	for i := s.positional; i < len(c.Args); i++ {
		if c.Args[i] != nil {
			return wamp.Errorf(wamp.ErrInvalidArgument, "too many positional arguments: the procedure takes %d, and %s", s.positional, s.keywordList())
		}
	}
	for key, value := range c.Kwargs {
		if value != nil && !slices.Contains(s.keywords, key) {
			return wamp.Errorf(wamp.ErrInvalidArgument, "unknown keyword %.200q: the procedure takes %s", key, s.keywordList())
		}
	}
	return nil
}

func (s *signature) keywordList() string {
	if len(s.keywords) == 0 {
		return "no keywords"
	}
	return "the keywords " + strings.Join(s.keywords, ", ")
}

// BuiltinCall is one call of a Procedure.
type BuiltinCall struct {
	Caller *Member
	// Realm is the realm that the call is about. Args no longer holds its name.
	Realm  string
	Args   wamp.List
	Kwargs wamp.Dict

	keeper  *keeper
	payload wamp.Payload
}

// Returning is the result that consists of one value.
func Returning(value wamp.Value) (wamp.Payload, *wamp.Error) {
	return wamp.NewPayload(wamp.List{value}, nil), nil
}

// Provide adds a built-in procedure under a reserved URI, before any session opens.
func (r *Registry) Provide(uri string, procedure Procedure) { r.builtins[uri] = procedure }

// Serving returns the realm whose actor must get a call of a reserved procedure.
func (r *Realm) Serving(m *wamp.Call) (*Realm, *wamp.Error) {
	procedure, exists := r.registry.builtins[Canonical(m.Procedure)]
	if !exists {
		return nil, wamp.Errorf(wamp.ErrNoSuchProcedure, "the router has no procedure %q", m.Procedure)
	}
	uri, named := procedure.namedRealm(m.Args)
	if !named || uri == r.URI {
		return r, nil
	}
	if r.URI != auth.MasterRealmURI {
		return nil, wamp.Errorf(wamp.ErrNotAuthorized, "only sessions of %s may name another realm", auth.MasterRealmURI)
	}
	if other := r.registry.Get(uri); other != nil {
		return other, nil
	}
	return nil, wamp.Errorf(wamp.ErrNoSuchRealm, "there is no realm %.200q", uri)
}

func (p Procedure) namedRealm(args wamp.Raw) (uri string, named bool) {
	if !p.TakesRealm {
		return "", false
	}
	leading := 0
	for item := range args.Items() {
		text, isString := item.Text()
		if !isString {
			break
		}
		if leading++; leading == 1 {
			uri = text
		}
		if leading > p.OwnStrings {
			return uri, true
		}
	}
	return "", false
}

// maxArgumentValues bounds the memory of a built-in call's decoded arguments.
const maxArgumentValues = 1 << 16

func (k *keeper) callBuiltin(q *Request, m *wamp.Call) *wamp.Error {
	caller, procedure := q.From, k.registry.builtins[Canonical(m.Procedure)]
	if procedure.clusterWide && k.refresh(q) == later {
		return later
	}
	c := &BuiltinCall{Caller: caller, Realm: k.URI, payload: m.Payload}
	if !procedure.Blocks {
		c.keeper = k
		k.answer(caller, procedure.answer(c, m))
		return nil
	}
	log := k.registry.log
	go func() {
		defer func() {
			if reason := recover(); reason != nil {
				log.Error("built-in procedure failed", "procedure", m.Procedure, "reason", fmt.Sprint(reason))
				caller.Post(nil, &Answer{Message: wamp.Errorf(wamp.ErrInternal, "the procedure failed").For(wamp.TypeCall, m.Request)})
			}
		}()
		caller.Post(nil, procedure.answer(c, m))
	}()
	return nil
}

func (p Procedure) answer(c *BuiltinCall, m *wamp.Call) *Answer {
	args, argsFit := m.Args.DecodeAtMost(maxArgumentValues)
	kwargs, kwargsFit := m.Kwargs.DecodeAtMost(maxArgumentValues)
	if !argsFit || !kwargsFit {
		refusal := wamp.Errorf(wamp.ErrLimitExceeded, "a built-in procedure takes at most %d values", maxArgumentValues)
		return &Answer{Message: refusal.For(wamp.TypeCall, m.Request)}
	}
	c.Args, _ = args.(wamp.List)
	c.Kwargs, _ = kwargs.(wamp.Dict)
	if _, named := p.namedRealm(m.Args); named {
		c.Args = c.Args[1:]
	}
	if refusal := p.takes.check(c); refusal != nil {
		return &Answer{Message: refusal.For(wamp.TypeCall, m.Request)}
	}
	result, refusal := p.Serve(c)
	if refusal != nil {
		return &Answer{Message: refusal.For(wamp.TypeCall, m.Request)}
	}
	return &Answer{Message: &wamp.Result{Request: m.Request, Payload: result}}
}

// Arg returns a positional argument, or nil if there are fewer.
func (c *BuiltinCall) Arg(index int) wamp.Value {
	if index < len(c.Args) {
		return c.Args[index]
	}
	return nil
}

// StringArg returns a positional argument that must be a string.
func (c *BuiltinCall) StringArg(index int, name string) (string, *wamp.Error) {
	text, ok := c.Arg(index).(string)
	if !ok {
		return "", wamp.Errorf(wamp.ErrInvalidArgument, "%s must be a string", name)
	}
	return text, nil
}

func (c *BuiltinCall) idArg(name string) (wamp.ID, *wamp.Error) {
	id, ok := wamp.AsID(c.Arg(0))
	if !ok {
		return 0, wamp.Errorf(wamp.ErrInvalidArgument, "the first argument must be a %s id", name)
	}
	return id, nil
}

func (r *Registry) provideMetaAPI() {
	broker, dealer := &r.settings.Broker, &r.settings.Dealer
	if dealer.SessionMetaAPI {
		r.provideSessionMetaAPI()
	}
	if dealer.TestamentMetaAPI {
		r.Provide("wamp.session.add_testament", Procedure{takes: taking(3, "publish_options", "scope"), Serve: addTestament})
		r.Provide("wamp.session.flush_testaments", Procedure{takes: taking(0, "scope"), Serve: flushTestaments})
	}
	if dealer.RegistrationMetaAPI {
		r.provideRouteMetaAPI(registration)
	}
	if broker.SubscriptionMetaAPI {
		r.provideRouteMetaAPI(subscription)
	}
	if broker.EventHistory {
		r.Provide("wamp.subscription.get_events", Procedure{TakesRealm: true, clusterWide: true, takes: historyQuery, Serve: getEvents})
	}
}
