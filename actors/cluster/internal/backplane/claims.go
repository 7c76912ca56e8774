package backplane

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

var errClaimed = errors.New("another session is registering the same name")

// Claim waits for the sole right to a name, which it takes over from a node that is not
// alive. Release does not block.
func (b *Backplane) Claim(ctx context.Context, name, node string, isAlive func(node string) bool) (release func(), err error) {
	key, token := hashed(name), node+" "+rand.Text()
	var revision uint64
	err = b.persist(ctx, func(ctx context.Context) error {
		claims := b.buckets.opened.Load().claims
		var err error
		if revision, err = claims.Create(ctx, key, []byte(token)); !errors.Is(err, jetstream.ErrKeyExists) {
			return err
		}
		held, err := claims.Get(ctx, key)
		if err != nil {
			return err
		}
		switch holder, _, _ := strings.Cut(string(held.Value()), " "); {
		case string(held.Value()) == token: // an earlier attempt's answer was lost
			revision = held.Revision()
		case isAlive(holder):
			err = errClaimed
		default:
			revision, err = claims.Update(ctx, key, []byte(token), held.Revision())
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return func() { go b.release(key, revision) }, nil
}

func (b *Backplane) release(key string, revision uint64) {
	// A claim that cannot be released ages out.
	_ = b.persist(b.ctx, func(ctx context.Context) error {
		err := b.buckets.opened.Load().claims.Delete(ctx, key, jetstream.LastRevision(revision))
		if isOutOfSequence(err) {
			return nil
		}
		return err
	})
}

func isOutOfSequence(err error) bool {
	const wrongLastSequence, sequenceInFlight = 10071, 10164
	refusal, refused := errors.AsType[*jetstream.APIError](err)
	return refused && (refusal.ErrorCode == wrongLastSequence || refusal.ErrorCode == sequenceInFlight)
}

// hashed makes a bucket's key of any text.
func hashed(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}
