package store

import (
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
)

// positionKey holds, in the meta bucket, how far a shared store has followed its log.
const positionKey = "position"

// Log is where a cluster's nodes agree on their writes. Each node's file is a copy of
// it, so reading never waits for another node.
type Log interface {
	// Read returns the changes after a position, or all if that is of another log.
	Read(after Position) (changes []Change, end Position, err error)
	// Append fails with ErrBehind unless the log ends at that position.
	Append(after Position, changes []Change) (end Position, err error)
	// Await returns once the other nodes that can be reached have got that far.
	Await(Position)
}

// ErrBehind says that another node wrote first.
var ErrBehind = errors.New("the cluster's store has changed meanwhile")

// ErrNoMajority says that what the nodes must agree on got no answer in time.
var ErrNoMajority = errors.New("JetStream does not answer, so this node is probably cut off from most others")

// Position is a place in a Log.
type Position struct {
	Log      string `json:"log"`
	Sequence uint64 `json:"sequence"`
}

// Change is one Put or Delete.
type Change struct {
	Bucket, Key string
	Entry
	Deleted bool
	// KeepUntil is when neither the entry nor the one it replaces matters any more.
	// The zero time means never.
	KeepUntil time.Time
}

type sharing struct {
	log Log
	// writing is held from reading the position until it has moved.
	writing  sync.Mutex
	sequence atomic.Uint64

	mu        sync.Mutex
	followers map[string]Follower
}

// Follower looks after one bucket of a shared store.
type Follower struct {
	// Changed, if set, hears of the changes that other nodes have made, once they can be
	// read. It must not write to the store.
	Changed func([]Change)
	// Prefers, if set, reports whether this node's entry should replace the cluster's
	// when the node first joins. Otherwise the cluster's stays.
	Prefers func(ours, theirs Entry) bool
}

// Follow sets a bucket's follower.
func (s *Store) Follow(bucket string, follower Follower) {
	s.shared.mu.Lock()
	defer s.shared.mu.Unlock()
	if s.shared.followers == nil {
		s.shared.followers = map[string]Follower{}
	}
	s.shared.followers[bucket] = follower
}

func (s *Store) follower(bucket string) Follower {
	s.shared.mu.Lock()
	defer s.shared.mu.Unlock()
	return s.shared.followers[bucket]
}

// Share makes every later Update go through log. Call it before the store is in use.
func (s *Store) Share(log Log) error {
	s.shared.log = log
	_, err := s.open(true)
	return err
}

// Sequence is how far the store has followed its log since it was shared.
func (s *Store) Sequence() uint64 { return s.shared.sequence.Load() }

// CatchUp takes over what other nodes have written. The first time that it meets a
// log, it adds to that what this node had stored on its own. A store that is not shared
// has nothing to do.
func (s *Store) CatchUp() error {
	if s.shared.log == nil {
		return nil
	}
	s.shared.writing.Lock()
	defer s.shared.writing.Unlock()
	_, err := s.catchUp()
	return err
}

func (s *Store) catchUp() (Position, error) {
	for {
		at, err := s.position()
		if err != nil {
			return at, err
		}
		changes, end, err := s.shared.log.Read(at)
		if err == nil && end.Log != at.Log {
			changes, end, err = s.carryOver(changes, end)
		}
		if errors.Is(err, ErrBehind) {
			continue
		}
		if err == nil && end != at {
			err = s.apply(changes, end)
		}
		if err != nil {
			return at, err
		}
		s.notify(changes)
		s.shared.sequence.Store(end.Sequence)
		return end, nil
	}
}

func (s *Store) position() (at Position, err error) {
	err = s.View(func(tx *Tx) error {
		if stored := tx.bucket(metaBucket).Get([]byte(positionKey)); stored != nil {
			return json.Unmarshal(stored, &at)
		}
		return nil
	})
	return at, err
}

func (s *Store) carryOver(theirs []Change, end Position) ([]Change, Position, error) {
	known := map[[2]string]Change{}
	for _, change := range theirs {
		known[[2]string{change.Bucket, change.Key}] = change
	}
	var ours []Change
	err := s.View(func(tx *Tx) error {
		return tx.tx.ForEach(func(name []byte, _ *bolt.Bucket) error {
			bucket := string(name)
			if bucket == metaBucket {
				return nil
			}
			prefers := s.follower(bucket).Prefers
			for key, entry := range tx.Scan(bucket, "") {
				if other, exists := known[[2]string{bucket, key}]; !exists || prefers != nil && !other.Deleted && prefers(entry, other.Entry) {
					ours = append(ours, Change{Bucket: bucket, Key: key, Entry: entry, KeepUntil: entry.Expires})
				}
			}
			return nil
		})
	})
	if err == nil && len(ours) > 0 {
		end, err = s.shared.log.Append(end, ours)
	}
	return append(theirs, ours...), end, err
}

func (s *Store) apply(changes []Change, end Position) error {
	position, err := json.Marshal(end)
	if err != nil {
		return err
	}
	return s.update(func(tx *Tx) error {
		for _, c := range changes {
			if c.Deleted {
				err = tx.Delete(c.Bucket, c.Key)
			} else {
				err = tx.Put(c.Bucket, c.Key, c.Entry)
			}
			if err != nil {
				return err
			}
		}
		return tx.bucket(metaBucket).Put([]byte(positionKey), position)
	})
}

func (s *Store) notify(changes []Change) {
	byBucket := map[string][]Change{}
	for _, change := range changes {
		byBucket[change.Bucket] = append(byBucket[change.Bucket], change)
	}
	for bucket, changes := range byBucket {
		if changed := s.follower(bucket).Changed; changed != nil {
			changed(changes)
		}
	}
}

func (s *Store) updateShared(write func(*Tx) error) error {
	end, err := s.appendShared(write)
	if err == nil && end.Sequence > 0 {
		s.shared.log.Await(end)
	}
	return err
}

// appendShared returns the zero position if there was nothing to write.
func (s *Store) appendShared(write func(*Tx) error) (Position, error) {
	s.shared.writing.Lock()
	defer s.shared.writing.Unlock()
	for {
		at, err := s.catchUp()
		if err != nil {
			return Position{}, err
		}
		changes, err := s.rehearse(write)
		if err != nil || len(changes) == 0 {
			return Position{}, err
		}
		end, err := s.shared.log.Append(at, changes)
		if errors.Is(err, ErrBehind) {
			continue
		}
		if err == nil {
			err = s.apply(changes, end)
		}
		if err == nil {
			s.shared.sequence.Store(end.Sequence)
		}
		return end, err
	}
}

// rehearse returns the changes that write would make.
func (s *Store) rehearse(write func(*Tx) error) ([]Change, error) {
	db, err := s.open(true)
	if err != nil {
		return nil, err
	}
	raw, err := db.Begin(true)
	if err != nil {
		return nil, err
	}
	defer func() { _ = raw.Rollback() }() // it fails only if the transaction has ended
	tx := &Tx{tx: raw, now: s.now(), changes: &[]Change{}}
	err = write(tx)
	return *tx.changes, err
}

// record notes a change that is being rehearsed, before it is made.
func (t *Tx) record(change Change) {
	if t.changes == nil {
		return
	}
	old, replaces := t.Get(change.Bucket, change.Key)
	switch change.KeepUntil = change.Expires; {
	case change.Deleted && !replaces:
		return
	case change.Deleted, replaces && !change.Expires.IsZero() && (old.Expires.IsZero() || old.Expires.After(change.Expires)):
		change.KeepUntil = old.Expires
	}
	*t.changes = append(*t.changes, change)
}
