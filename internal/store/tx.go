package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Tx is one transaction. It hides expired entries, whether or not they have been
// swept. Values it returns are copies.
type Tx struct {
	tx  *bolt.Tx // nil while the store has no file
	now time.Time
	// changes is set while a write is rehearsed for a cluster.
	changes *[]Change
}

// Entry is a stored value.
type Entry struct {
	Value []byte
	// Expires is kept to the millisecond; the zero time means never.
	Expires time.Time
}

// On disk a value follows its expiry in Unix milliseconds, or 0.
const expirySize = 8

func (t *Tx) bucket(name string) *bolt.Bucket {
	if t.tx == nil {
		return nil
	}
	return t.tx.Bucket([]byte(name))
}

// live returns the entry in stored, without copying it, unless it has expired.
func (t *Tx) live(stored []byte) (Entry, bool) {
	if len(stored) < expirySize {
		return Entry{}, false
	}
	entry := Entry{Value: stored[expirySize:]}
	if ms := int64(binary.BigEndian.Uint64(stored)); ms != 0 {
		if entry.Expires = time.UnixMilli(ms); !t.now.Before(entry.Expires) {
			return Entry{}, false
		}
	}
	return entry, true
}

// Get returns the entry under key.
func (t *Tx) Get(bucket, key string) (Entry, bool) {
	b := t.bucket(bucket)
	if b == nil {
		return Entry{}, false
	}
	entry, ok := t.live(b.Get([]byte(key)))
	entry.Value = bytes.Clone(entry.Value)
	return entry, ok
}

// Scan ranges, in order, over the entries whose keys start with prefix. The bucket
// must not be changed meanwhile.
func (t *Tx) Scan(bucket, prefix string) iter.Seq2[string, Entry] {
	return func(yield func(string, Entry) bool) {
		b := t.bucket(bucket)
		if b == nil {
			return
		}
		cursor, start := b.Cursor(), []byte(prefix)
		for key, stored := cursor.Seek(start); key != nil && bytes.HasPrefix(key, start); key, stored = cursor.Next() {
			if entry, ok := t.live(stored); ok && !yield(string(key), Entry{bytes.Clone(entry.Value), entry.Expires}) {
				return
			}
		}
	}
}

// Count is the number of entries whose keys start with prefix.
func (t *Tx) Count(bucket, prefix string) (n int) {
	for range t.Scan(bucket, prefix) {
		n++
	}
	return n
}

// Put stores an entry, creating the bucket if need be. It works only in Update.
func (t *Tx) Put(bucket, key string, entry Entry) error {
	if bucket == metaBucket || t.tx == nil {
		return fmt.Errorf("the bucket %q cannot be written here", bucket)
	}
	b, err := t.tx.CreateBucketIfNotExists([]byte(bucket))
	if err != nil {
		return err
	}
	t.record(Change{Bucket: bucket, Key: key, Entry: entry})
	var ms int64
	if !entry.Expires.IsZero() {
		ms = max(entry.Expires.UnixMilli(), 1)
	}
	stored := binary.BigEndian.AppendUint64(make([]byte, 0, expirySize+len(entry.Value)), uint64(ms))
	return b.Put([]byte(key), append(stored, entry.Value...))
}

// Delete removes key if it is there. It works only in Update.
func (t *Tx) Delete(bucket, key string) error {
	if b := t.bucket(bucket); b != nil {
		t.record(Change{Bucket: bucket, Key: key, Deleted: true})
		return b.Delete([]byte(key))
	}
	return nil
}

// DeletePrefix removes every key that starts with prefix. It works only in Update.
func (t *Tx) DeletePrefix(bucket, prefix string) error {
	var keys []string
	for key := range t.Scan(bucket, prefix) {
		keys = append(keys, key)
	}
	return t.deleteAll(bucket, keys)
}

func (t *Tx) deleteAll(bucket string, keys []string) error {
	for _, key := range keys {
		if err := t.Delete(bucket, key); err != nil {
			return err
		}
	}
	return nil
}

func (t *Tx) sweep() error {
	return t.tx.ForEach(func(name []byte, b *bolt.Bucket) error {
		if string(name) == metaBucket {
			return nil
		}
		// Deleting under a bbolt cursor makes it skip keys.
		var expired []string
		cursor := b.Cursor()
		for key, stored := cursor.First(); key != nil; key, stored = cursor.Next() {
			if _, ok := t.live(stored); !ok {
				expired = append(expired, string(key))
			}
		}
		return t.deleteAll(string(name), expired)
	})
}
