package gateway

import (
	"github.com/patchbay-router/patchbay/actors/gateway/internal/errand"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// The pool actor's messages.
type (
	// checkWanted asks for a health check.
	checkWanted struct{}
	// checked ends a health check.
	checked struct {
		errand.ID
		err error
	}
)

// The callee actor's messages, beside a *call to start.
type (
	// linkChanged says that the session has ended or lost a registration.
	linkChanged struct{}
	// claimed ends a round of registering, with the first refusal if there was one.
	claimed struct{ refusal *wamp.Error }
)
