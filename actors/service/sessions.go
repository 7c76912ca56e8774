package service

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/internal/store"
	"github.com/patchbay-router/patchbay/protocol/auth"
)

const (
	sessionBucket = "jsonrpc_sessions"
	sessionFormat = 1
	idBytes       = 16
)

// ErrTooManySessions refuses a new session.
var ErrTooManySessions = errors.New("the router holds as many sessions as it may (jsonrpc.max_sessions)")

// record is a session as it is stored, under a digest of its id. Unless it has a Seal or
// is Vouched it authenticates nobody: it only holds data for User, or for a guest.
type record struct {
	Format int    `json:"format"`
	User   string `json:"user,omitempty"`
	// Seal ties a login by password to that password.
	Seal []byte `json:"seal,omitempty"`
	// Vouched marks a login by a route, which gave the Permissions.
	Vouched     bool                       `json:"vouched,omitempty"`
	Permissions []string                   `json:"permissions,omitempty"`
	Data        map[string]json.RawMessage `json:"data,omitempty"`

	// sealWith makes the Seal of a new login, once the session has its id.
	sealWith func(id string) []byte
}

// Sessions are the stored sessions of one realm. Every use reads the store, so that a
// change made anywhere holds at once. Its methods may block.
type Sessions struct {
	store    *store.Store
	security *security.Service
	settings config.JSONRPC

	// estimate is the last count plus the sessions made since, as counting takes a scan.
	mu       sync.Mutex
	estimate int
	counted  time.Time
}

// NewSessions returns the sessions of jsonrpc.realm.
func NewSessions(st *store.Store, guard *security.Service, settings config.JSONRPC) *Sessions {
	return &Sessions{store: st, security: guard, settings: settings}
}

func (all *Sessions) key(id string) string {
	digest := sha256.Sum256([]byte(all.settings.Realm + " " + id))
	return hex.EncodeToString(digest[:])
}

// expiry allows a hundredth more than the idle time, so that few uses need a write.
func (all *Sessions) expiry() time.Time {
	idle := min(all.settings.SessionIdleTime, 100*365*24*time.Hour)
	return time.Now().Add(idle + idle/100)
}

func read(tx *store.Tx, key string) (r record, entry store.Entry, found bool) {
	if entry, found = tx.Get(sessionBucket, key); found {
		found = json.Unmarshal(entry.Value, &r) == nil && r.Format == sessionFormat
	}
	return r, entry, found
}

// Load makes s the session with that id, or an empty one. It returns the login that
// the session stands for, or nil if it stands for none. A session whose user may no
// longer log in counts as unknown.
func (all *Sessions) Load(s *Session, id string, peer netip.Addr) (login *session.Login, err error) {
	s.mu.Lock()
	s.id, s.record = "", record{}
	s.mu.Unlock()
	if len(id) != 2*idBytes {
		return nil, nil
	}
	var r record
	var entry store.Entry
	var found bool
	key := all.key(id)
	if err := all.store.View(func(tx *store.Tx) error { r, entry, found = read(tx, key); return nil }); err != nil || !found {
		return nil, err
	}
	if login, found = all.resume(&r, id, peer); !found {
		return nil, nil
	}
	if time.Until(entry.Expires) < min(all.settings.SessionIdleTime, 100*365*24*time.Hour) {
		if err := all.touch(key); err != nil {
			return nil, err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.id, s.record = id, r
	return login, nil
}

func (all *Sessions) resume(r *record, id string, peer netip.Addr) (login *session.Login, valid bool) {
	var refusal error
	switch realm := all.settings.Realm; {
	case r.Seal != nil:
		login, refusal = all.security.Resume(realm, r.User, r.Seal, id, peer)
	case r.Vouched:
		who := security.Verified{AuthID: r.User, Roles: r.Permissions, Permissions: r.Permissions}
		if login, refusal = all.security.Claims(realm, who, peer); refusal == nil {
			login.Identity.AuthID, login.Identity.AuthMethod = r.User, auth.MethodTrust
		}
	}
	return login, refusal == nil
}

func (all *Sessions) touch(key string) error {
	return all.store.Update(func(tx *store.Tx) error {
		entry, found := tx.Get(sessionBucket, key)
		if !found {
			return nil
		}
		return tx.Put(sessionBucket, key, store.Entry{Value: entry.Value, Expires: all.expiry()})
	})
}

// Begin says whose request s serves, if anyone's. Data that was stored for someone else
// is put aside. If a caller who showed a password comes to have a session, it is a login.
func (all *Sessions) Begin(s *Session, login *session.Login) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.who, s.storable = nil, true; login != nil {
		s.who = &login.Identity
	}
	if user := UserOf(s.who); s.record.User != user {
		s.id, s.record = "", record{User: user}
		if login != nil {
			s.record.sealWith = security.Sealer(login)
		}
	}
}

// LogIn makes s the session of a user who has just shown a password.
func (all *Sessions) LogIn(s *Session, login *session.Login) error {
	return s.logIn(record{User: login.Identity.AuthID, sealWith: security.Sealer(login)})
}

// Save stores the changes to s, if any. It reports whether s is now another session, or none.
func (all *Sessions) Save(s *Session) (replaced bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := s.changes
	if changed.data == nil && !changed.renewed && !changed.ended {
		return false, nil
	}
	s.changes = changes{}
	if s.id != "" && !changed.renewed && !changed.ended {
		return false, all.store.Update(func(tx *store.Tx) error { return all.merge(tx, all.key(s.id), changed) })
	}
	next := ""
	if changed.renewed || len(s.record.Data) > 0 {
		var random [idBytes]byte
		_, _ = rand.Read(random[:]) // it never fails
		if next = hex.EncodeToString(random[:]); s.record.sealWith != nil {
			s.record.Seal = s.record.sealWith(next)
		}
	}
	if next == "" && s.id == "" {
		return changed.ended, nil
	}
	if next != "" && s.id == "" {
		if err := all.makeRoom(); err != nil {
			return false, err
		}
	}
	err = all.store.Update(func(tx *store.Tx) error {
		if err := tx.Delete(sessionBucket, all.key(s.id)); err != nil || next == "" {
			return err
		}
		return all.write(tx, all.key(next), s.record)
	})
	if err == nil {
		s.id = next
	}
	return err == nil, err
}

// merge writes only the keys that changed, so that requests which overlap keep each
// other's. It does not bring back a session that has ended meanwhile.
func (all *Sessions) merge(tx *store.Tx, key string, changed changes) error {
	r, _, found := read(tx, key)
	if !found {
		return nil
	}
	for name := range changed.data {
		delete(r.Data, name)
	}
	for name, text := range changed.data {
		if err := r.put(name, text); err != nil {
			return err
		}
	}
	return all.write(tx, key, r)
}

func (all *Sessions) write(tx *store.Tx, key string, r record) error {
	r.Format = sessionFormat
	text, err := json.Marshal(r)
	if err != nil {
		return fmt.Errorf("encode a session: %w", err)
	}
	return tx.Put(sessionBucket, key, store.Entry{Value: text, Expires: all.expiry()})
}

func (all *Sessions) makeRoom() error {
	const whenFull, otherwise = time.Second, 10 * time.Minute
	all.mu.Lock()
	defer all.mu.Unlock()
	if age := time.Since(all.counted); age > otherwise || age > whenFull && all.estimate >= all.settings.MaxSessions {
		if err := all.store.View(func(tx *store.Tx) error { all.estimate = tx.Count(sessionBucket, ""); return nil }); err != nil {
			return err
		}
		all.counted = time.Now()
	}
	if all.estimate >= all.settings.MaxSessions {
		return ErrTooManySessions
	}
	all.estimate++
	return nil
}
