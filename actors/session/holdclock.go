package session

import "time"

// holdWindow is the period within which a reader's holding of senders is added up.
const holdWindow = 10 * time.Second

// holdClock adds up how long a reader has recently held its senders back, so that
// one that trickles is caught as surely as one that has stopped.
type holdClock struct {
	spans []span
	// holding says that the last span is still growing.
	holding bool
}

type span struct{ from, to time.Duration }

// observe records the reader's state from now on, and returns its time spent
// holding within the window.
func (c *holdClock) observe(now time.Duration, holding bool, window time.Duration) (held time.Duration) {
	if c.holding {
		last := &c.spans[len(c.spans)-1]
		last.to = max(last.to, now)
	} else if holding {
		c.spans = append(c.spans, span{now, now})
	}
	c.holding = holding
	for len(c.spans) > 0 && c.spans[0].to < now-window {
		c.spans = c.spans[1:]
	}
	for _, s := range c.spans {
		held += s.to - max(s.from, now-window)
	}
	return held
}
