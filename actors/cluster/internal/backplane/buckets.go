package backplane

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/patchbay-router/patchbay/internal/store"
)

const (
	// attemptTimeout ends a request that went to a leader who is no more.
	attemptTimeout = time.Second
	// electionPatience outlasts a JetStream election, which takes up to 9 s.
	electionPatience = 12 * time.Second
	retryPause       = 25 * time.Millisecond
	maxReplicas      = 5
	// copyPatience bounds the wait for a copy, which may depend on a node that is down.
	copyPatience = 5 * time.Second
	// logIDKey holds, in the store's metadata, what tells it from an earlier one of its name.
	logIDKey = "patchbay_log"
)

// buckets are the cluster's two JetStream key-value buckets.
type buckets struct {
	opened atomic.Pointer[openBuckets]
	// answered is when JetStream last did.
	answered atomic.Pointer[time.Time]
	nodes    atomic.Int64
	// copied is set once this node has had its copy of both, or been found to need none.
	copied atomic.Bool
}

type openBuckets struct {
	claims jetstream.KeyValue
	at     time.Time
}

func (s *buckets) init() { s.answered.Store(new(time.Now())) }

// awaitCopy reports whether this node should not yet be relied on. Until a third node has
// its copy, stopping either of the first two takes the buckets' majority away.
func (s *buckets) awaitCopy() bool {
	opened := s.opened.Load()
	return !s.copied.Load() && (opened == nil || time.Since(opened.at) < copyPatience)
}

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
			if complained = time.Now(); b.buckets.awaitCopy() {
				pause = 4 * retryPause
			}
		} else if pause = 4 * retryPause; time.Since(complained) > electionPatience && b.ctx.Err() == nil {
			complained = time.Now()
			b.log.Warn("waiting for JetStream, which needs a majority of the nodes; check that they are running, and that each is listed once", "error", err)
		}
		sleep(b.ctx, pause)
	}
}

func (b *Backplane) tendOnce() error {
	// A claim lasts for one registration. Its age limit is for those that were never released.
	claims, store := bucketStream(b.claimsBucket()), bucketStream(b.storeBucket())
	claims.MaxAge, claims.AllowDirect = 10*time.Second, true
	store.AllowMsgTTL, store.AllowAtomicPublish, store.Metadata = true, true, map[string]string{logIDKey: rand.Text()}
	copied := true
	for _, wanted := range []jetstream.StreamConfig{claims, store} {
		info, err := b.tend(wanted)
		if err != nil {
			return err
		}
		copied = copied && b.hasCopy(info)
	}
	if copied {
		b.buckets.copied.Store(true)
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

// tend returns the bucket's state from before any widening.
func (b *Backplane) tend(wanted jetstream.StreamConfig) (*jetstream.StreamInfo, error) {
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
			if stream, err = b.jetStream.CreateStream(ctx, wanted); !lacksServers(err) {
				break
			}
		}
	}
	if err != nil {
		return nil, err
	}
	info := stream.CachedInfo()
	if info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return nil, fmt.Errorf("%s has no leader", wanted.Name)
	}
	if wider := info.Config; b.embedded != nil && wider.Replicas < most {
		wider.Replicas = most
		if _, err := b.jetStream.UpdateStream(ctx, wider); err != nil {
			b.log.Debug("cannot yet keep a bucket on more nodes", "error", err)
		}
	}
	return info, nil
}

// hasCopy also holds for a node that is not meant to have one.
func (b *Backplane) hasCopy(info *jetstream.StreamInfo) bool {
	if b.embedded == nil || info.Cluster == nil {
		return true
	}
	self := b.embedded.server.Name()
	for _, peer := range info.Cluster.Replicas {
		if peer.Name == self {
			return peer.Current
		}
	}
	return info.Cluster.Leader == self || info.Config.Replicas >= maxReplicas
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
			return fmt.Errorf("%w (%w)", store.ErrNoMajority, err)
		}
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
