package web

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

// patience is how long a closed stream may take to accept its last bytes.
const patience = 30 * time.Second

// http2Stream is a Stream whose bytes the request's own goroutine writes.
type http2Stream struct {
	wake     chan struct{}
	abort    context.CancelCauseFunc
	buffered atomic.Int64

	mu  sync.Mutex
	out *[]byte
	// closing, once set, aborts the stream when patience runs out.
	closing *time.Timer
	ended   bool
}

var streamBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (x *exchange) stream() {
	life, abort := context.WithCancelCause(x.request.Context())
	defer abort(nil)
	// An expired deadline resets the stream, and so frees a write that flow control holds.
	interrupted := make(chan struct{})
	keep := context.AfterFunc(life, func() {
		defer close(interrupted)
		_ = x.control.SetWriteDeadline(time.Unix(1, 0)) // HTTP/2 always supports it
	})
	s := &http2Stream{wake: make(chan struct{}, 1), abort: abort}
	var round tree.Round
	handler := x.open(&round, s)
	round.Run()
	why := x.control.Flush()
	for why == nil {
		select {
		case <-s.wake:
			why = s.send(x, &round, handler)
		case <-life.Done():
			why = context.Cause(life)
		}
	}
	if !keep() {
		<-interrupted // the response may not be touched once its handler has returned
	}
	s.mu.Lock()
	if s.ended, s.out = true, nil; s.closing != nil {
		s.closing.Stop()
	}
	s.mu.Unlock()
	handler.Closed(&round, why)
	round.Run()
}

// send returns io.EOF after the last bytes of a closed stream.
func (s *http2Stream) send(to io.Writer, round *tree.Round, handler StreamHandler) error {
	s.mu.Lock()
	out, last := s.out, s.closing != nil
	s.out = nil
	s.mu.Unlock()
	if out != nil {
		if _, err := to.Write(*out); err != nil {
			return err
		}
		s.buffered.Add(-int64(len(*out)))
		*out = (*out)[:0]
		streamBuffers.Put(out)
		handler.Writable(round)
		round.Run()
	}
	if last {
		return io.EOF
	}
	return nil
}

func (s *http2Stream) Write(encode func(dst []byte) []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing != nil || s.ended {
		return
	}
	if s.out == nil {
		s.out = streamBuffers.Get().(*[]byte)
	}
	before := len(*s.out)
	*s.out = encode(*s.out)
	s.buffered.Add(int64(len(*s.out) - before))
}

func (s *http2Stream) Flush() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *http2Stream) Buffered() int { return int(s.buffered.Load()) }

func (s *http2Stream) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing == nil && !s.ended {
		s.closing = time.AfterFunc(patience, func() { s.abort(errors.New("the client did not take the end of the response")) })
		s.Flush()
	}
}

func (s *http2Stream) Abort(why error) { s.abort(why) }
