package credentials

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
)

// source records when it is asked, on the bubble's clock.
type source struct {
	failing atomic.Bool
	began   time.Time
	mu      sync.Mutex
	asked   []time.Duration
}

func (s *source) ask() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.asked = append(s.asked, time.Since(s.began)); s.failing.Load() {
		return errors.New("failing")
	}
	return nil
}

// until lets time pass, and returns when the source was asked meanwhile.
func (s *source) until(moment time.Duration) (asked []time.Duration) {
	time.Sleep(moment - time.Since(s.began))
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	asked, s.asked = s.asked, nil
	return asked
}

func (s *source) expect(t *testing.T, until time.Duration, want string) {
	t.Helper()
	if got := fmt.Sprint(s.until(until)); got != want {
		t.Errorf("by %v it was asked at %s, want %s", until, got, want)
	}
}

func inBubble(t *testing.T, test func(*testing.T, *tree.Tree, *source)) {
	synctest.Test(t, func(t *testing.T) {
		actors := tree.New(tree.DefaultPolicy(), slog.New(slog.DiscardHandler))
		test(t, actors, &source{began: time.Now()})
		actors.Stop()
		time.Sleep(time.Second) // for Proto.Actor's own timers
	})
}

type ignoring struct{}

func (ignoring) TokenFetched(bool) {}

func startTokens(actors *tree.Tree, s *source, lifetime, margin time.Duration) *Tokens {
	tokens := &Tokens{
		Fetch:        func(context.Context, Vars) (Grant, error) { return Grant{"t", lifetime}, s.ask() },
		FetchTimeout: time.Minute, Vars: func() Vars { return nil }, Log: slog.New(slog.DiscardHandler),
		Auth: config.NewService("", "").Auth,
	}
	tokens.Auth.Cache.RefreshMargin = margin
	actors.Start(tokens.Spec("tokens"))
	tokens.Await(ignoring{})
	return tokens
}

func TestRefreshSchedule(t *testing.T) {
	for _, c := range []struct {
		lifetime, margin, until time.Duration
		want                    string
	}{
		{0, time.Minute, 2 * time.Hour, "[0s 59m0s 1h58m0s]"},
		{80 * time.Second, time.Minute, 100 * time.Second, "[0s 40s 1m20s]"},
		{time.Minute, 0, time.Hour, "[0s]"},
	} {
		inBubble(t, func(t *testing.T, actors *tree.Tree, s *source) {
			startTokens(actors, s, c.lifetime, c.margin)
			s.expect(t, c.until, c.want)
		})
	}
}

func TestFailedRefreshKeepsTheTokenUntilItExpires(t *testing.T) {
	inBubble(t, func(t *testing.T, actors *tree.Tree, s *source) {
		tokens := startTokens(actors, s, 10*time.Minute, time.Minute)
		s.expect(t, time.Second, "[0s]")
		first := tokens.Current()
		s.failing.Store(true)
		if s.expect(t, 10*time.Minute-1, "[9m0s 9m30s]"); tokens.Current() != first {
			t.Error("the token did not stay")
		}
		if s.expect(t, 10*time.Minute, "[10m0s]"); tokens.Current() != nil {
			t.Error("an expired token is served")
		}
		s.failing.Store(false)
		s.expect(t, 15*time.Minute, "[10m30s]")
		if tokens.Discard(first); tokens.Current() == nil {
			t.Error("rejecting the old token discarded the new one")
		}
	})
}

func TestSecretSchedule(t *testing.T) {
	inBubble(t, func(t *testing.T, actors *tree.Tree, s *source) {
		secrets := &Secrets{
			Read:  func(context.Context) (Vars, error) { return nil, s.ask() },
			Adopt: func(Vars) error { return nil }, Log: slog.New(slog.DiscardHandler),
		}
		s.failing.Store(true)
		actors.Start(secrets.Spec("secrets"))
		asked, least := s.until(time.Hour), 5*time.Second
		if len(asked) < 15 {
			t.Fatalf("it gave up: %v", asked)
		}
		for i := 1; i < len(asked); i, least = i+1, min(2*least, 4*time.Minute) {
			if gap := asked[i] - asked[i-1]; gap < least || gap > least*5/4 {
				t.Errorf("wait %d was %v, want from %v", i, gap, least)
			}
		}
		s.failing.Store(false)
		if asked := s.until(2 * time.Hour); len(asked) != 1 {
			t.Errorf("once it worked it was read at %v", asked)
		}
		for range 15 {
			secrets.Doubt()
			time.Sleep(time.Second + time.Millisecond)
		}
		s.expect(t, 3*time.Hour, "[2h0m0s 2h0m10s 2h0m20s]")
	})
}
