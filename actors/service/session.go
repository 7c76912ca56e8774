package service

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxSessionData bounds the keys and values of one session together.
const maxSessionData = 64 << 10

// ErrNoSessions is returned for a change to the session of a caller whose face keeps none.
var ErrNoSessions = errors.New("only callers of /public/rpc have sessions that can be stored")

// Session is who a caller is, and the data kept for it between requests. It is stored
// after a call that changed it. It is safe for concurrent use.
type Session struct {
	mu  sync.Mutex
	who *wamp.Identity
	// storable is false on a face that could not tell the caller its session's id.
	storable bool
	id       string
	record   record
	changes  changes
}

// changes are what has yet to be stored.
type changes struct {
	// data holds nil for a key that was deleted.
	data map[string]json.RawMessage
	// renewed says that the session is a new one, and ended that it is over.
	renewed, ended bool
}

// UserOf is the name that a caller has proved, or empty.
func UserOf(who *wamp.Identity) string {
	if who == nil || who.AuthMethod == auth.MethodAnonymous || who.AuthMethod == "internal" {
		return ""
	}
	return who.AuthID
}

// ID is 32 hex digits, or empty until the session has been stored. It is a secret.
func (s *Session) ID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.id
}

// UserID is the name that the caller has proved, or empty.
func (s *Session) UserID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return UserOf(s.who)
}

// Permissions are the caller's groups and named permissions.
func (s *Session) Permissions() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.who == nil {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.who.Roles, s.who.Permissions))))
}

// Get decodes the value under key into what value points to, if there is one.
func (s *Session) Get(key string, value any) (found bool, err error) {
	s.mu.Lock()
	text, found := s.record.Data[key]
	s.mu.Unlock()
	if !found {
		return false, nil
	}
	return true, json.Unmarshal(text, value)
}

// Set keeps a value under key, as JSON. A session holds up to 64 KB.
func (s *Session) Set(key string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.put(key, text)
}

// Delete removes the value under key.
func (s *Session) Delete(key string) error { return s.put(key, nil) }

func (s *Session) put(key string, text json.RawMessage) error {
	return s.change(func() error {
		if _, had := s.record.Data[key]; text == nil && !had {
			return nil
		}
		if err := s.record.put(key, text); err != nil {
			return err
		}
		if s.changes.data == nil {
			s.changes.data = map[string]json.RawMessage{}
		}
		s.changes.data[key] = text
		return nil
	})
}

// LogIn makes the session that of a user whom the route has authenticated itself, from
// the next call on. Permissions that name groups of the realm bring those groups' grants.
// The session gets a new id, and keeps its data unless that was another user's.
func (s *Session) LogIn(userID string, permissions ...string) error {
	if userID == "" {
		return errors.New("a login needs a user id")
	}
	return s.logIn(record{User: userID, Vouched: true, Permissions: slices.Clone(permissions)})
}

func (s *Session) logIn(as record) error {
	return s.change(func() error {
		if owner := s.record.User; owner == "" || auth.FoldName(owner) == auth.FoldName(as.User) {
			as.Data = s.record.Data
		}
		s.record, s.changes = as, changes{renewed: true}
		return nil
	})
}

// LogOut deletes the session. Data that is set afterwards starts a new one.
func (s *Session) LogOut() error {
	return s.change(func() error {
		s.record, s.changes = record{}, changes{ended: true}
		return nil
	})
}

func (s *Session) change(apply func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.storable {
		return ErrNoSessions
	}
	return apply()
}

func (r *record) put(key string, text json.RawMessage) error {
	if text == nil {
		delete(r.Data, key)
		return nil
	}
	size := len(key) + len(text)
	for other, value := range r.Data {
		if other != key {
			size += len(other) + len(value)
		}
	}
	if size > maxSessionData {
		return fmt.Errorf("a session holds at most %d bytes of data", maxSessionData)
	}
	if r.Data == nil {
		r.Data = map[string]json.RawMessage{}
	}
	r.Data[key] = text
	return nil
}
