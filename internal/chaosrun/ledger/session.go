package ledger

import (
	"fmt"
	"math/big"
	"time"
)

// Client describes who opens a session.
type Client struct {
	Name, Face string
	// Feed names the topics that it publishes and subscribes to.
	Feed string
	// Home is the part whose outage may end the session and fail its requests.
	Home Part
}

// Session is the record of one connection.
type Session struct {
	// Serial identifies it in payloads.
	Serial int

	ledger  *Ledger
	client  Client
	traffic *Traffic
	doomed  bool
	ended   time.Time

	open        map[uint64]*openRequest
	lastRequest uint64
	// ran and lost are sets of request numbers.
	ran, lost big.Int
	// lastServed is the latest ordered call that each caller has had this session serve.
	lastServed map[*Session]uint64

	// Of its events, some are acknowledged, and some have been seen by a subscriber.
	published, acknowledged, seen uint64
	// vanished says that its router was killed, perhaps half-way through an event.
	vanished   bool
	subscribed bool
	cursors    map[*Session]*cursor // by publisher
}

// Open records a new session.
func (l *Ledger) Open(client Client) *Session {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.faces[client.Face] == nil {
		l.faces[client.Face] = &Traffic{}
	}
	s := &Session{
		Serial: len(l.sessions) + 1, ledger: l, client: client, traffic: l.faces[client.Face],
		open: map[uint64]*openRequest{}, lastServed: map[*Session]uint64{}, cursors: map[*Session]*cursor{},
	}
	s.traffic.Sessions++
	l.sessions, l.recent = append(l.sessions, s), append(l.recent, s)
	return s
}

func (l *Ledger) session(serial int) *Session {
	if serial < 1 || serial > len(l.sessions) {
		return nil
	}
	return l.sessions[serial-1]
}

func (s *Session) String() string { return fmt.Sprintf("%s (session %d)", s.client.Name, s.Serial) }

func (s *Session) live() bool { return s.ended.IsZero() }

// Doom says that the session is about to be ended on purpose.
func (s *Session) Doom() {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.doomed = true
}

// Vanish is Doom for a session whose router is about to be killed.
func (s *Session) Vanish() {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.doomed, s.vanished = true, true
}

// End records that the session is over. That excuses what it had yet to receive,
// but no hole in what it did receive.
func (s *Session) End(why error) {
	l := s.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if !s.live() {
		return
	}
	if s.ended = time.Now(); !s.doomed && !l.broken(s.ended, s.client.Home) {
		l.report(Disconnected, "%v was not a fault's target, yet ended: %v", s, why)
	}
	for _, request := range s.open {
		if request.Call {
			s.traffic.Abandoned++
		}
	}
	for publisher, c := range s.cursors {
		s.reportHoles(publisher, c)
	}
	s.open, s.lastServed, s.cursors = nil, nil, nil
}
