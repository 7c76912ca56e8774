package socket

import (
	"errors"
	"time"

	"github.com/patchbay-router/patchbay/actors/tree"
)

var (
	errNoPong = errors.New("the peer did not answer pings")
	errIdle   = errors.New("the connection was idle for too long")
	errLinger = errors.New("the peer did not close its side")
)

func (c *Conn) setTimer(after time.Duration) {
	if c.timer == nil {
		c.timer = time.AfterFunc(after, c.timerFired)
	} else {
		c.timer.Reset(after)
	}
	if c.closing.Load() {
		c.closeBy = tree.Clock() + after
	}
}

func (c *Conn) timerFired() {
	defer c.contain()
	if c.review() {
		c.handler.Ping()
		c.Flush()
	}
}

func (c *Conn) review() (ping bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
	case !c.closing.Load():
		return c.checkLiveness()
	// The timer may have fired for its earlier purpose just as Close reset it.
	case tree.Clock() >= c.closeBy:
		c.abortLocked(errLinger)
	}
	return false
}

// checkLiveness sets the timer for the next check and reports whether to ping. Reads
// only note the time, so a busy connection costs one timer per ping interval.
func (c *Conn) checkLiveness() (ping bool) {
	now, heard := tree.Clock(), time.Duration(c.heard.Load())
	if c.paused {
		heard = now
	}
	if heard != c.heardAtPing {
		c.pings = 0
	}
	silence, rules := now-heard, c.liveness
	wait := rules.Idle - silence
	switch {
	case wait <= 0:
		c.abortLocked(errIdle)
		return false
	case !rules.Ping.Enabled:
	case c.pings == 0 && silence < rules.Ping.IdleTimeout:
		wait = min(wait, rules.Ping.IdleTimeout-silence)
	case int(c.pings) == rules.Ping.MaxAttempts:
		c.abortLocked(errNoPong)
		return false
	default:
		c.pings++
		c.heardAtPing, wait, ping = heard, min(wait, rules.Ping.Timeout), true
	}
	c.setTimer(wait)
	return ping
}
