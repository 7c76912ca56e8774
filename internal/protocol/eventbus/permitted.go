package eventbus

import (
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Entry is one line of a permitted list. An empty field fits everything.
type Entry struct {
	// Address overrides AddressRegex, which must match the whole address.
	Address, AddressRegex string
	// Match is a JSON object whose fields the body must have.
	Match             string
	RequiredAuthority string
}

// List is a permitted list, ready for use. The zero List permits nothing.
type List struct{ entries []*entry }

type entry struct {
	address, authority string
	pattern            *regexp.Regexp
	fields             wamp.Dict
}

// Add appends an entry.
func (l *List) Add(e Entry) (err error) {
	compiled := &entry{address: e.Address, authority: e.RequiredAuthority}
	if e.Address == "" && e.AddressRegex != "" {
		// Compiling it alone first keeps a stray bracket from undoing the anchors.
		if _, err = regexp.Compile(e.AddressRegex); err == nil {
			compiled.pattern, err = regexp.Compile(`^(?s:` + e.AddressRegex + `)$`)
		}
		if err != nil {
			return fmt.Errorf("address_regex: %w", err)
		}
	}
	if e.Match != "" {
		fields, err := wamp.Check(wamp.JSON, []byte(e.Match), wamp.DefaultMaxDepth)
		if err != nil || fields.Kind() != wamp.KindDict {
			return errors.New("match: expected a JSON object")
		}
		compiled.fields = fields.Decode().(wamp.Dict)
	}
	l.entries = append(l.entries, compiled)
	return nil
}

// Verdict is what a list says of a message. Of two, the greater prevails.
type Verdict uint8

// The verdicts.
const (
	Unlisted Verdict = iota
	Permitted
	LacksAuthority
	LacksUser
)

// Reason is the refusal for a verdict other than Permitted.
func (v Verdict) Reason() Reason {
	if v == LacksUser {
		return NotLoggedIn
	}
	return AccessDenied
}

// Rules are the entries that can decide on one address. Keeping them saves matching the
// address again for each message.
type Rules struct{ entries []*entry }

// For finds the rules of an address.
func (l *List) For(address string) (rules Rules) {
	for _, e := range l.entries {
		if e.address != "" && e.address != address || e.pattern != nil && !e.pattern.MatchString(address) {
			continue
		}
		if rules.entries = append(rules.entries, e); len(e.fields) == 0 {
			break
		}
	}
	return rules
}

// Judge lets the first entry that fits decide. The body is nil for a register or an
// unregister, and the user is nil for an anonymous client.
func (r Rules) Judge(body *wamp.Raw, user *jsonrpc.Rights) Verdict {
	for _, e := range r.entries {
		switch readsBody := body != nil && len(e.fields) > 0; {
		case readsBody && repeats(*body, e.fields):
			return Unlisted
		case readsBody && !holds(*body, e.fields):
		case e.authority == "":
			return Permitted
		case user == nil:
			return LacksUser
		case user.Has(e.authority):
			return Permitted
		default:
			return LacksAuthority
		}
	}
	return Unlisted
}

// repeats reports whether got names a wanted field twice. Parsers differ on which one
// counts, so no verdict on it would hold for every consumer.
func repeats(got wamp.Raw, want wamp.Value) bool {
	switch want := want.(type) {
	case wamp.Dict:
		var seen []string
		for name, value := range got.Members() {
			if field, wanted := want[name]; wanted {
				if slices.Contains(seen, name) || repeats(value, field) {
					return true
				}
				seen = append(seen, name)
			}
		}
	case wamp.List:
		for item := range got.Items() {
			if len(want) == 0 {
				break
			}
			if repeats(item, want[0]) {
				return true
			}
			want = want[1:]
		}
	}
	return false
}

// holds reports whether got is what is wanted. An object may have further fields.
func holds(got wamp.Raw, want wamp.Value) bool {
	switch want := want.(type) {
	case wamp.Dict:
		for name, value := range want {
			if !holds(got.Get(name), value) {
				return false
			}
		}
		return got.Kind() == wamp.KindDict
	case wamp.List:
		var items []wamp.Raw
		for item := range got.Items() {
			if items = append(items, item); len(items) > len(want) {
				break
			}
		}
		return got.Kind() == wamp.KindList && slices.EqualFunc(items, want, holds)
	}
	if got.Absent() || got.Kind() >= wamp.KindList {
		return false
	}
	if number, isWhole := wamp.AsInt(want); isWhole {
		have, ok := integer(got)
		return ok && have == number
	}
	return wamp.Encode(wamp.JSON, got.Decode()).String() == wamp.Encode(wamp.JSON, want).String()
}
