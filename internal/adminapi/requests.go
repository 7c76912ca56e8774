// Package adminapi holds the bodies of the admin routes, and a client for them.
package adminapi

import (
	"fmt"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Duration is written as text, such as "250ms".
type Duration time.Duration

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	if err != nil {
		return fmt.Errorf("%.40q is not a duration such as \"250ms\" or \"5s\"", text)
	}
	*d = Duration(parsed)
	return nil
}

// Crash makes an actor panic.
type Crash struct {
	Actor string `json:"actor"`
}

// Stall leaves an actor's messages waiting.
type Stall struct {
	Actor    string   `json:"actor"`
	Duration Duration `json:"duration"`
}

// Cut drops connections: one Session's, or those of Count clients chosen at random.
type Cut struct {
	Session wamp.ID `json:"session,omitempty"`
	Count   int     `json:"count,omitempty"`
	// Realm, if set, narrows the choice.
	Realm string `json:"realm,omitempty"`
}

// CutResult names the sessions that were cut.
type CutResult struct {
	Sessions []wamp.ID `json:"sessions"`
}

// Fault delays or fails a gateway service's requests for a Duration. It replaces an
// earlier fault of the same Service and Requests.
type Fault struct {
	Service string `json:"service"`
	// Requests is "upstream", the default, "token" or "secret".
	Requests string   `json:"requests,omitempty"`
	Duration Duration `json:"duration"`
	Delay    Duration `json:"delay,omitempty"`
	// Fail ends a request as a connection failure; Status answers it with that status.
	Fail   bool `json:"fail,omitempty"`
	Status int  `json:"status,omitempty"`
	// Ratio is the share of requests that suffer. 0 means all.
	Ratio float64 `json:"ratio,omitempty"`
}

// Chaos lists what is in force, each with the Duration that it has left.
type Chaos struct {
	Stalls []Stall `json:"stalls"`
	Faults []Fault `json:"faults"`
}

// Reloaded says what a reload did.
type Reloaded struct {
	Applied      []string `json:"applied"`
	NeedsRestart []string `json:"needs_restart"`
	Warnings     []string `json:"warnings"`
}

// Session describes a connection. Its realm and identity are empty until it has joined.
type Session struct {
	ID         wamp.ID `json:"id"`
	Realm      string  `json:"realm"`
	AuthID     string  `json:"authid"`
	AuthRole   string  `json:"authrole"`
	AuthMethod string  `json:"authmethod"`
	Transport  string  `json:"transport"`
	Protocol   string  `json:"protocol"`
	Peer       string  `json:"peer"`
	TLS        bool    `json:"tls"`
	// Service marks a session that the router runs for itself.
	Service     bool  `json:"service"`
	QueuedBytes int64 `json:"queued_bytes"`
}

// Problem is the body of a refusal.
type Problem struct {
	// Status is the HTTP status.
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (p *Problem) Error() string { return p.Message }
