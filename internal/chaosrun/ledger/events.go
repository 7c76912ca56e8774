package ledger

import (
	"slices"
	"time"
)

// maxHoles bounds the missing events that are remembered in case they come late.
const maxHoles = 1000

// cursor is how far one subscriber has got with one publisher's events.
type cursor struct {
	// Events up to floor were sent before the subscription held, and need not arrive.
	floor, last uint64
	// holes were skipped. If one comes later it is a reordering, otherwise a gap.
	holes      []uint64
	holesSince time.Time
	// awaited should arrive within the ledger's patience of awaitedSince.
	awaited      uint64
	awaitedSince time.Time
}

func (c *cursor) reached() uint64 { return max(c.floor, c.last) }

func (s *Session) cursor(publisher *Session) *cursor {
	if s.cursors[publisher] == nil {
		s.cursors[publisher] = &cursor{}
	}
	return s.cursors[publisher]
}

// Publish numbers an event before it is sent.
func (s *Session) Publish() uint64 {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.traffic.Published++
	s.published++
	return s.published
}

// Subscribed says that the router has confirmed every topic of the session's feed.
// It is owed each event published from now on.
func (s *Session) Subscribed() {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	if s.subscribed = true; s.live() {
		for _, publisher := range s.ledger.recent {
			s.cursor(publisher).floor = publisher.published
		}
	}
}

// Receive records an event.
func (s *Session) Receive(event Stamp) {
	l := s.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	publisher, n := l.session(event.Session), event.Number
	if publisher == nil || n == 0 || n > publisher.published || publisher.client.Feed != s.client.Feed {
		l.report(Corrupted, "%v got event %+v, which was not published to it", s, event)
		return
	}
	if !s.live() {
		return
	}
	s.traffic.Received++
	publisher.seen = max(publisher.seen, n)
	c := s.cursor(publisher)
	switch hole := slices.Index(c.holes, n); {
	case n > c.last:
		if s.subscribed {
			s.skipTo(n, publisher, c)
		}
		c.last = n
	case hole >= 0:
		c.holes = slices.Delete(c.holes, hole, hole+1)
		fallthrough
	case n < c.last && (n <= c.floor || !s.subscribed):
		l.report(Reordered, "%v got event %d of %v after event %d", s, n, publisher, c.last)
	default:
		l.report(Repeated, "%v got event %d of %v again", s, n, publisher)
	}
}

func (s *Session) skipTo(n uint64, publisher *Session, c *cursor) {
	for missing := c.reached() + 1; missing < n && len(c.holes) < maxHoles; missing++ {
		if len(c.holes) == 0 {
			c.holesSince = time.Now()
		}
		c.holes = append(c.holes, missing)
	}
	if len(c.holes) == maxHoles {
		s.reportHoles(publisher, c)
	}
}

func (s *Session) reportHoles(publisher *Session, c *cursor) {
	if len(c.holes) > 0 {
		s.ledger.report(Gap, "%v missed %d events of %v, from event %d on, and got later ones", s, len(c.holes), publisher, c.holes[0])
		c.holes = nil
	}
}

// owed is the last of a publisher's events that must arrive. One that has ended may
// have sent more than the router read.
func (s *Session) owed() uint64 {
	switch {
	case s.vanished:
		return s.acknowledged
	case s.live():
		return s.published
	}
	return max(s.acknowledged, s.seen)
}

func (s *Session) sweepEvents(now time.Time) (settled bool) {
	if !s.subscribed {
		return true
	}
	l, settled := s.ledger, true
	for _, publisher := range l.recent {
		if publisher.client.Feed != s.client.Feed {
			continue
		}
		c, owed := s.cursor(publisher), publisher.owed()
		if now.Sub(c.holesSince) > l.patience {
			s.reportHoles(publisher, c)
		}
		switch {
		case c.reached() >= min(c.awaited, owed):
			c.awaited, c.awaitedSince = owed, now
		case now.Sub(c.awaitedSince) > l.patience:
			l.report(Gap, "%v did not get event %d of %v within %v", s, c.reached()+1, publisher, l.patience)
			c.floor = owed
		}
		settled = settled && len(c.holes) == 0 && c.reached() >= owed
	}
	return settled
}
