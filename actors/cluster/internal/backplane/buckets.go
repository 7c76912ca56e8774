package backplane

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// attemptTimeout ends a request that went to a leader who is no more.
	attemptTimeout = time.Second
	// electionPatience outlasts a JetStream election, which takes up to 9 s.
	electionPatience = 12 * time.Second
	retryPause       = 25 * time.Millisecond
	maxReplicas      = 5
	// logIDKey holds, in the store's metadata, what tells it from an earlier one of its name.
	logIDKey = "patchbay_log"
)

// buckets are the cluster's two JetStream key-value buckets.
type buckets struct {
	opened atomic.Pointer[openBuckets]
	// answered is when JetStream last did.
	answered atomic.Pointer[time.Time]
	nodes    atomic.Int64
}

type openBuckets struct {
	claims jetstream.KeyValue
	at     time.Time
}

func (s *buckets) init() { s.answered.Store(new(time.Now())) }

func (b *Backplane) claimsBucket() string { return b.namespace + "_claims" }
func (b *Backplane) storeBucket() string  { return b.namespace + "_store" }

// Grow says how many nodes there are, so that the buckets can be kept on more of them.
func (b *Backplane) Grow(nodes int) { b.buckets.nodes.Store(int64(nodes)) }

// tendBuckets creates the buckets, widens them, and keeps track of whether they answer.
func (b *Backplane) tendBuckets() {
	const interval = time.Second
	for complained := time.Now(); b.ctx.Err() == nil; {
		pause := interval
		if err := b.tendOnce(); err == nil {
			b.buckets.answered.Store(new(time.Now()))
			complained = time.Now()
		} else if pause = 4 * retryPause; time.Since(complained) > electionPatience && b.ctx.Err() == nil {
			complained = time.Now()
			b.log.Warn("waiting for JetStream, which needs a majority of the cluster, and to form one every peer, listed once", "error", err)
		}
		sleep(b.ctx, pause)
	}
}

func (b *Backplane) tendOnce() error {
	// A claim lasts for one registration. Its age limit is for those that were never released.
	claims, store := bucketStream(b.claimsBucket()), bucketStream(b.storeBucket())
	claims.MaxAge, claims.AllowDirect = 10*time.Second, true
	store.AllowMsgTTL, store.AllowAtomicPublish, store.Metadata = true, true, map[string]string{logIDKey: rand.Text()}
	for _, wanted := range []jetstream.StreamConfig{claims, store} {
		if err := b.tend(wanted); err != nil {
			return err
		}
	}
	if b.buckets.opened.Load() != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(b.ctx, attemptTimeout)
	defer cancel()
	bucket, err := b.jetStream.KeyValue(ctx, b.claimsBucket())
	if err == nil {
		b.buckets.opened.Store(&openBuckets{bucket, time.Now()})
	}
	return err
}

// bucketStream spells out the stream behind a bucket, as the library's own call cannot
// turn on atomic batches.
func bucketStream(bucket string) jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name: "KV_" + bucket, Subjects: []string{"$KV." + bucket + ".>"}, Storage: jetstream.FileStorage,
		MaxMsgsPerSubject: 1, Discard: jetstream.DiscardNew, AllowRollup: true, DenyDelete: true,
	}
}

func (b *Backplane) tend(wanted jetstream.StreamConfig) error {
	ctx, cancel := context.WithTimeout(b.ctx, attemptTimeout)
	defer cancel()
	most, least := 3, 1
	if b.embedded != nil {
		most, least = min(max(int(b.buckets.nodes.Load()), 2), maxReplicas), 2
	}
	stream, err := b.jetStream.Stream(ctx, wanted.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		// Only JetStream knows how many servers can hold a copy.
		for wanted.Replicas = most; wanted.Replicas >= least; wanted.Replicas-- {
			if _, err = b.jetStream.CreateStream(ctx, wanted); !lacksServers(err) {
				break
			}
		}
		return err
	}
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return fmt.Errorf("%s has no leader", wanted.Name)
	}
	if wider := info.Config; b.embedded != nil && wider.Replicas < most {
		wider.Replicas = most
		if _, err := b.jetStream.UpdateStream(ctx, wider); err != nil {
			b.log.Debug("cannot yet keep a bucket on more nodes", "error", err)
		}
	}
	return nil
}

func lacksServers(err error) bool {
	const noPeers, insufficientResources, notClustered = 10005, 10023, 10074
	refusal, refused := errors.AsType[*jetstream.APIError](err)
	return refused && (refusal.ErrorCode == noPeers || refusal.ErrorCode == insufficientResources || refusal.ErrorCode == notClustered)
}

// final marks an error that trying again would not mend.
type final struct{ error }

// persist tries until it succeeds, or an election would have ended. On a node that has
// long been without JetStream it gives up soon, so that its clients are not held up.
func (b *Backplane) persist(ctx context.Context, attempt func(context.Context) error) error {
	deadline := b.buckets.answered.Load().Add(electionPatience)
	for started := time.Now(); ; sleep(ctx, retryPause) {
		err := errors.New("the buckets are not open yet")
		if b.buckets.opened.Load() != nil {
			limited, cancel := context.WithTimeout(ctx, attemptTimeout)
			err = attempt(limited)
			cancel()
		}
		if settled, isFinal := err.(final); isFinal { //nolint:errorlint // attempts return it unwrapped
			return settled.error
		}
		if err == nil {
			return nil
		}
		if ctx.Err() != nil || time.Now().After(deadline) && time.Since(started) >= attemptTimeout {
			return fmt.Errorf("%w (%w)", ErrNoMajority, err)
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
