package gateway

import "sync/atomic"

// Health is what the last health check or call found.
type Health string

// The states of health.
const (
	HealthUnknown Health = "unknown"
	HealthUp      Health = "up"
	HealthDown    Health = "down"
)

// ServiceStatus is a snapshot of one service. It holds no secret, and so no URL.
// Counters start again when a reload replaces the service.
type ServiceStatus struct {
	Name       string `json:"name"`
	Procedures int    `json:"procedures"`
	Health     Health `json:"health"`
	// Reason says why the service is down.
	Reason             string `json:"reason,omitempty"`
	CredentialsPending bool   `json:"credentials_pending"`
	TokenCached        bool   `json:"token_cached"`
	CircuitOpen        bool   `json:"circuit_open"`

	Connections     int `json:"connections"`
	BusyConnections int `json:"busy_connections"`
	// Pending calls are accepted and unanswered. Waiting requests have no connection yet.
	Pending int `json:"pending"`
	Waiting int `json:"waiting"`

	Calls  uint64 `json:"calls"`
	Errors uint64 `json:"errors"`
	// Refused counts the errors due to the pending limits, rate limit and circuit breaker.
	Refused            uint64 `json:"refused"`
	Cancelled          uint64 `json:"cancelled"`
	Retries            uint64 `json:"retries"`
	ConnectionFailures uint64 `json:"connection_failures"`
	TokenFetches       uint64 `json:"token_fetches"`
	TokenFailures      uint64 `json:"token_failures"`
	SecretReads        uint64 `json:"secret_reads"`
	SecretFailures     uint64 `json:"secret_failures"`
}

type counters struct {
	calls, errors, refused, cancelled, retries, connectionFailures atomic.Uint64
}

func (s *service) status() ServiceStatus {
	usage, count := s.pool.Usage(), &s.counters
	status := ServiceStatus{
		Name: s.Name, Procedures: len(s.endpoints), Health: HealthUnknown,
		CredentialsPending: s.current.Load() == nil, CircuitOpen: s.admission.breaker.open(),
		Connections: usage.Open, BusyConnections: usage.Busy, Pending: int(s.admission.calls.Load()), Waiting: usage.Waiting,
		Calls: count.calls.Load(), Errors: count.errors.Load(), Refused: count.refused.Load(), Cancelled: count.cancelled.Load(),
		Retries: count.retries.Load(), ConnectionFailures: count.connectionFailures.Load(),
	}
	if finding := s.health.finding.Load(); finding != nil {
		if status.Health, status.Reason = HealthUp, *finding; *finding != "" {
			status.Health = HealthDown
		}
	}
	if t := s.tokens; t != nil {
		status.TokenCached, status.TokenFetches, status.TokenFailures = t.Current() != nil, t.Fetches.Load(), t.Failures.Load()
	}
	if s.secrets != nil {
		status.SecretReads, status.SecretFailures = s.secrets.Reads.Load(), s.secrets.Failures.Load()
	}
	return status
}
