package wamp

import "math/rand/v2"

// ID names a session, publication, subscription, registration or request.
type ID uint64

// MaxID is the largest ID; the smallest is 1.
const MaxID ID = 1 << 53

// RandomID draws an ID of global scope.
func RandomID() ID { return ID(rand.Uint64()>>11) + 1 }

// Next is the ID that follows id in a session's sequence.
func (id ID) Next() ID {
	if id >= MaxID {
		return 1
	}
	return id + 1
}

// Identity says who a session is. It does not change once the session is open.
type Identity struct {
	Session      ID
	Realm        string
	AuthID       string
	AuthRole     string // the active groups, joined by commas
	AuthMethod   string
	AuthProvider string
	// Roles are the active groups.
	Roles []string
	// Permissions are names granted by the user's meta or by a token's claim.
	Permissions []string
	// Meta is the user's free-form data.
	Meta Dict
}
