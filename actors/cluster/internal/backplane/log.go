package backplane

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/patchbay-router/patchbay/internal/store"
)

// The store's bucket holds each key's latest change, in order, so it serves as the log
// that nodes follow. A write names the sequence that it was based on.

const (
	entryFormat = 1
	// maxBatch is the most that a NATS server commits at once by default.
	maxBatch = 1000
)

// logEntry is a stored format.
type logEntry struct {
	Format  int       `json:"format"`
	Bucket  string    `json:"bucket"`
	Key     []byte    `json:"key"`
	Value   []byte    `json:"value,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	Deleted bool      `json:"deleted,omitempty"`
}

// ReadLog implements store.Log's Read.
func (b *Backplane) ReadLog(ctx context.Context, after store.Position) (changes []store.Change, end store.Position, err error) {
	var stream jetstream.Stream
	err = b.persist(ctx, func(ctx context.Context) (err error) {
		stream, err = b.jetStream.Stream(ctx, "KV_"+b.storeBucket())
		return err
	})
	if err != nil {
		return nil, end, err
	}
	info := stream.CachedInfo()
	end = store.Position{Log: info.Config.Metadata[logIDKey], Sequence: info.State.LastSeq}
	next := uint64(1)
	if end.Log == after.Log {
		// A replica that has only just lost its leadership may be behind.
		next, end.Sequence = after.Sequence+1, max(end.Sequence, after.Sequence)
	}
	for next <= end.Sequence {
		var m *jetstream.RawStreamMsg
		err := b.persist(ctx, func(ctx context.Context) (err error) {
			if m, err = stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(info.Config.Subjects[0])); errors.Is(err, jetstream.ErrMsgNotFound) {
				return nil
			}
			return err
		})
		if err != nil || m == nil {
			return changes, end, err
		}
		var entry logEntry
		if err := json.Unmarshal(m.Data, &entry); err != nil || entry.Format != entryFormat {
			return nil, end, fmt.Errorf("entry %d of the bucket %s is not in format %d; a newer Patchbay may have written it", m.Sequence, b.storeBucket(), entryFormat)
		}
		changes = append(changes, store.Change{
			Bucket: entry.Bucket, Key: string(entry.Key), Entry: store.Entry{Value: entry.Value, Expires: entry.Expires}, Deleted: entry.Deleted,
		})
		next, end.Sequence = m.Sequence+1, max(end.Sequence, m.Sequence)
	}
	return changes, end, nil
}

// AppendLog implements store.Log's Append. Up to maxBatch changes are atomic.
func (b *Backplane) AppendLog(ctx context.Context, after store.Position, changes []store.Change) (store.Position, error) {
	for batch := range slices.Chunk(changes, maxBatch) {
		err := b.persist(ctx, func(ctx context.Context) error {
			sequence, err := b.commit(ctx, after.Sequence, batch)
			if isOutOfSequence(err) {
				if err := b.renewIfRolledBack(ctx, after); err != nil {
					return err
				}
				return final{store.ErrBehind}
			}
			if err == nil {
				after.Sequence = sequence
			}
			return err
		})
		if err != nil {
			return after, err
		}
	}
	return after, nil
}

// renewIfRolledBack handles a bucket that has lost entries which this node has read, as
// after a power cut or a restore. As a new log, it gets from each node what it lacks.
func (b *Backplane) renewIfRolledBack(ctx context.Context, known store.Position) error {
	stream, err := b.jetStream.Stream(ctx, "KV_"+b.storeBucket())
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if info.Config.Metadata[logIDKey] != known.Log || info.State.LastSeq >= known.Sequence {
		return nil
	}
	b.log.Error("NATS has lost the store's latest entries; the nodes add what it lacks", "has", info.State.LastSeq, "had", known.Sequence)
	info.Config.Metadata = map[string]string{logIDKey: rand.Text()}
	_, err = b.jetStream.UpdateStream(ctx, info.Config)
	return err
}

func (b *Backplane) commit(ctx context.Context, after uint64, changes []store.Change) (sequence uint64, err error) {
	batch := rand.Text()
	for i, change := range changes {
		m := nats.NewMsg("$KV." + b.storeBucket() + "." + hashed(change.Bucket+"\x00"+change.Key))
		m.Data, err = json.Marshal(logEntry{entryFormat, change.Bucket, []byte(change.Key), change.Value, change.Expires, change.Deleted})
		if err != nil {
			return 0, final{err}
		}
		if !change.KeepUntil.IsZero() {
			m.Header.Set(jetstream.MsgTTLHeader, (max(time.Until(change.KeepUntil), 0) + time.Minute).Truncate(time.Second).String())
		}
		if i == 0 {
			m.Header.Set(jetstream.ExpectedLastSeqHeader, strconv.FormatUint(after, 10))
		}
		m.Header.Set("Nats-Batch-Id", batch)
		m.Header.Set("Nats-Batch-Sequence", strconv.Itoa(i+1))
		if i < len(changes)-1 {
			if err := b.conn.PublishMsg(m); err != nil {
				return 0, err
			}
			continue
		}
		m.Header.Set("Nats-Batch-Commit", "1")
		ack, err := b.jetStream.PublishMsg(ctx, m, jetstream.WithRetryAttempts(0))
		if err != nil {
			return 0, err
		}
		sequence = ack.Sequence
	}
	return sequence, nil
}
