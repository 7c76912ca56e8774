package wire

import (
	"net/netip"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// A note's index in noteKinds is on the wire: add to the end only.
var noteKinds = [...]noteKind{
	kindOf[realm.Published](), kindOf[realm.Joined](), kindOf[realm.Left](), kindOf[realm.Seated](),
	kindOf[realm.Unseated](), kindOf[realm.Wanted](), kindOf[realm.Describe](), kindOf[realm.Described](),
	kindOf[realm.Killed](), kindOf[realm.Missed](), kindOf[realm.Leaving](),
}

type noteKind struct {
	is   func(realm.Note) bool
	make func() realm.Note
}

func kindOf[T any, P interface {
	*T
	realm.Note
}]() noteKind {
	return noteKind{
		is:   func(note realm.Note) bool { _, is := note.(P); return is },
		make: func() realm.Note { return P(new(T)) },
	}
}

func (r *Note) fields(c *coder) byte {
	var kind uint64
	for !c.reading && !noteKinds[kind].is(r.Note) {
		kind++
	}
	number(c, &kind)
	if c.text(&r.Realm); c.reading && kind < uint64(len(noteKinds)) {
		r.Note = noteKinds[kind].make()
	}
	switch n := r.Note.(type) {
	case *realm.Published:
		c.published(n)
	case *realm.Joined:
		if c.reading {
			n.Member = &realm.Member{Identity: wamp.Identity{Realm: r.Realm}}
		}
		c.member(n.Member)
	case *realm.Left:
		number(c, &n.Session)
	case *realm.Seated:
		number(c, &n.Session)
		c.place(&n.Place)
		number(c, &n.Since)
		number(c, &n.DefaultTimeout)
		choice(c, &n.Invoke, wamp.InvokeLeastLoadedSample)
		c.flags(&n.DiscloseCaller, &n.ForwardTimeout, &n.Forced)
	case *realm.Unseated:
		number(c, &n.Session)
		c.place(&n.Place)
		number(c, &n.Since)
	case *realm.Wanted:
		c.place(&n.Place)
		number(c, &n.Ask)
	case *realm.Killed:
		number(c, &n.Session)
		c.text(&n.Reason, &n.Text)
	case *realm.Missed:
		c.text(&n.Topic)
	}
	return kindNote
}

func (c *coder) place(p *realm.Place) {
	c.flags(&p.Registration)
	choice(c, &p.Match, wamp.MatchWildcard)
	c.text(&p.URI)
}

func (c *coder) published(n *realm.Published) {
	number(c, &n.ID)
	number(c, &n.Publisher)
	number(c, &n.RetainedAt)
	c.flags(&n.Past)
	list(c, &n.Asked, number)
	c.text(&n.Topic)
	c.dict(&n.Details)
	c.payload(&n.Payload)
	lists := n.Audience.Options()
	if c.dict(&lists); c.reading {
		options, err := wamp.ParsePublishOptions(lists)
		if n.Audience = options.Audience; err != nil {
			c.fail()
		}
	}
}

func (c *coder) member(m *realm.Member) {
	who, can, via := &m.Identity, &m.Features, &m.Transport
	number(c, &who.Session)
	c.text(&who.AuthID, &who.AuthRole, &who.AuthMethod, &who.AuthProvider, &via.Kind, &via.Protocol)
	c.texts(&who.Roles)
	c.texts(&who.Permissions)
	c.dict(&who.Meta)
	c.flags(&via.TLS, &via.Service, &can.Interrupt, &can.ProgressiveInvocations, &can.CalleePassthru, &can.CallerPassthru)
	var peer string
	if via.Peer.IsValid() {
		peer = via.Peer.String()
	}
	if c.text(&peer); c.reading {
		via.Peer, _ = netip.ParseAddrPort(peer)
	}
}
