// Package store keeps the router's small durable state in one bbolt file: named
// buckets of values that may expire. A write is on disk before it returns.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// FileName is the store's file in the data directory.
const FileName = "patchbay.db"

const (
	formatVersion = 1
	metaBucket    = "meta"
	formatKey     = "format"

	// lockPatience covers a predecessor that is still exiting.
	lockPatience  = 500 * time.Millisecond
	sweepInterval = 10 * time.Minute
)

// ErrClosed is returned once Close has been called.
var ErrClosed = errors.New("the store is closed")

// Store is safe for concurrent use. Its methods touch the disk, so an actor must
// not call them in Receive.
type Store struct {
	path string
	now  func() time.Time

	mu     sync.Mutex
	db     *bolt.DB
	closed bool

	swept time.Time // guarded by bbolt's writer lock

	shared sharing
}

// New names a store in dir without touching the disk. The first write creates the
// file, and the first use of an existing file locks it.
func New(dir string) *Store { return &Store{path: filepath.Join(dir, FileName), now: time.Now} }

// View reads a consistent snapshot. A store that has no file yet reads as empty.
func (s *Store) View(read func(*Tx) error) error {
	db, err := s.open(false)
	if err != nil {
		return err
	}
	if db == nil {
		return read(&Tx{})
	}
	return db.View(func(tx *bolt.Tx) error { return read(&Tx{tx: tx, now: s.now()}) })
}

// Update makes all of write's changes durable, or none if it fails. In a cluster
// write may run more than once, and the other nodes have the changes when it returns.
func (s *Store) Update(write func(*Tx) error) error {
	if s.shared.log != nil {
		return s.updateShared(write)
	}
	return s.update(func(tx *Tx) error {
		// What a node writes on its own is carried over if it joins a cluster again.
		if err := tx.bucket(metaBucket).Delete([]byte(positionKey)); err != nil {
			return err
		}
		return write(tx)
	})
}

// update now and then also deletes what has expired.
func (s *Store) update(write func(*Tx) error) error {
	db, err := s.open(true)
	if err != nil {
		return err
	}
	return db.Update(func(raw *bolt.Tx) error {
		tx := &Tx{tx: raw, now: s.now()}
		if err := write(tx); err != nil || tx.now.Sub(s.swept) < sweepInterval {
			return err
		}
		s.swept = tx.now
		return tx.sweep()
	})
}

// Close waits for transactions in progress and releases the file.
func (s *Store) Close() error {
	s.mu.Lock()
	db := s.db
	s.db, s.closed = nil, true
	s.mu.Unlock()
	if db == nil {
		return nil
	}
	return db.Close()
}

// open returns nil if there is no file and create is false. A failure is not
// remembered, so the store recovers once its cause is gone.
func (s *Store) open(create bool) (*bolt.DB, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, ErrClosed
	}
	if s.db != nil {
		return s.db, nil
	}
	if _, err := os.Stat(s.path); errors.Is(err, fs.ErrNotExist) {
		if !create {
			return nil, nil
		}
		if err := createFile(s.path); err != nil {
			return nil, fmt.Errorf("cannot create the store %s (see platform_data_dir): %w", s.path, err)
		}
	}
	db, err := bolt.Open(s.path, 0o600, &bolt.Options{Timeout: lockPatience})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("the store %s is in use by another process; give each router its own platform_data_dir", s.path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", s.path, err)
	}
	if err := db.View(checkFormat); err != nil {
		return nil, errors.Join(fmt.Errorf("the store %s %w", s.path, err), db.Close())
	}
	s.db = db
	return db, nil
}

// createFile builds the file under another name, so that a crash cannot leave
// half of one in place.
func createFile(path string) error {
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, FileName+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := draft.Close(); err != nil {
		return err
	}
	db, err := bolt.Open(draft.Name(), 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		meta, err := tx.CreateBucket([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(formatKey), []byte(strconv.Itoa(formatVersion)))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	// A link cannot replace a file that another process has just made. Renaming
	// is for file systems that have no links.
	if err := os.Link(draft.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
		if err := os.Rename(draft.Name(), path); err != nil {
			return err
		}
	}
	syncDirectory(dir)
	syncDirectory(filepath.Dir(dir))
	return nil
}

// syncDirectory makes a new name durable, on the systems that can sync a directory.
func syncDirectory(path string) {
	if dir, err := os.Open(path); err == nil {
		_ = dir.Sync()
		_ = dir.Close()
	}
}

func checkFormat(tx *bolt.Tx) error {
	var version int
	if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
		version, _ = strconv.Atoi(string(meta.Get([]byte(formatKey))))
	}
	switch {
	case version > formatVersion:
		return fmt.Errorf("has format %d, written by a newer Patchbay; this one reads format %d", version, formatVersion)
	case version < 1:
		return errors.New("has no format version, so Patchbay did not write it")
	}
	return nil
}
