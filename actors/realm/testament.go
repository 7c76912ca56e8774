package realm

import (
	"slices"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxTestamentBytes bounds what one session's testaments hold in all.
const maxTestamentBytes = 1 << 20

// testament is an event to publish when its session ends.
type testament struct {
	Publication
	size   int
	retain bool
	// scope is an index into testamentScopes, which is also their order of publication.
	scope int
}

var testamentScopes = []string{"detached", "destroyed"}

func testamentScope(o *wamp.Options) int { return o.Choice("scope", 1, testamentScopes...) }

func addTestament(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	topic, refusal := c.StringArg(0, "the topic")
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	var payload wamp.Payload
	parts := append(slices.Collect(c.payload.Args.Items()), wamp.Raw{}, wamp.Raw{})
	if !parts[1].Empty() {
		payload.Args = parts[1]
	}
	if !parts[2].Empty() {
		payload.Kwargs = parts[2]
	}
	publishOptions, isDict := c.Kwargs["publish_options"].(wamp.Dict)
	wamp.DropClaimedIdentity(publishOptions)
	options, err := wamp.ParsePublishOptions(publishOptions)
	kwargs := wamp.Options{Dict: c.Kwargs}
	t := testament{retain: options.Retain, scope: testamentScope(&kwargs)}
	switch {
	case !payload.Args.Absent() && payload.Args.Kind() != wamp.KindList,
		!payload.Kwargs.Absent() && payload.Kwargs.Kind() != wamp.KindDict:
		return wamp.Payload{}, wamp.Errorf(wamp.ErrInvalidArgument, "a testament is a topic, a list and a dict")
	case !isDict && c.Kwargs["publish_options"] != nil:
		return wamp.Payload{}, wamp.Errorf(wamp.ErrInvalidArgument, "publish_options must be a dict")
	case err != nil:
		return wamp.Payload{}, BadOption(err)
	case kwargs.Err != nil:
		return wamp.Payload{}, BadOption(kwargs.Err)
	}
	p, refusal := c.keeper.CheckPublish(c.Caller, topic, &options, payload)
	if refusal != nil {
		return wamp.Payload{}, refusal
	}
	t.Publication, t.size = p.kept()
	total := t.size
	for _, earlier := range c.Caller.testaments {
		total += earlier.size
	}
	if total > maxTestamentBytes {
		return wamp.Payload{}, wamp.Errorf(wamp.ErrLimitExceeded, "a session's testaments may take %d bytes", maxTestamentBytes)
	}
	c.Caller.testaments = append(c.Caller.testaments, t)
	return wamp.Payload{}, nil
}

func flushTestaments(c *BuiltinCall) (wamp.Payload, *wamp.Error) {
	kwargs := wamp.Options{Dict: c.Kwargs}
	scope := testamentScope(&kwargs)
	if kwargs.Err != nil {
		return wamp.Payload{}, BadOption(kwargs.Err)
	}
	c.Caller.testaments = slices.DeleteFunc(c.Caller.testaments, func(t testament) bool { return t.scope == scope })
	return wamp.Payload{}, nil
}

func (k *keeper) executeTestaments(member *Member) {
	testaments := member.testaments
	member.testaments = nil
	slices.SortStableFunc(testaments, func(a, b testament) int { return a.scope - b.scope })
	for _, t := range testaments {
		if member.Authorize(PermitPublish, t.Topic, wamp.MatchExact) != nil {
			continue
		}
		if at := k.registry.stamp(time.Now().UnixNano()); t.retain {
			k.publishEverywhere(&t.Publication, at, k.retained.store(&t.Publication, at))
		} else {
			k.Publish(k.out, &t.Publication)
		}
	}
}
