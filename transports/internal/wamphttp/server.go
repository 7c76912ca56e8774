// Package wamphttp carries WAMP sessions over plain HTTP requests. It is all that
// long-poll and SSE share: /open, /send and /close, the errors, CSRF, ticket cookies
// and a transport's lifetime. A wire adds how messages are framed and received.
package wamphttp

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/actors/security"
	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/config"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/internal/queued"
	"github.com/patchbay-router/patchbay/transports/web"
)

// The headers by which a client makes sure that nothing is lost or repeated.
const (
	// HeaderSequence numbers a /send, and the last message of a poll's response.
	HeaderSequence = "X-Wamp-Seq"
	// HeaderAcknowledge is, on a poll, the last sequence number that the client received.
	HeaderAcknowledge = "X-Wamp-Ack"
)

// Protocol is something that /open can agree on.
type Protocol struct {
	Name    string
	Format  wamp.Format
	Batched bool
}

// Wire is what differs between long-poll and SSE.
type Wire struct {
	// Kind is the name under which sessions report their transport.
	Kind      string
	Protocols []Protocol
	// Frame appends a message as /receive will send it.
	Frame func(dst []byte, protocol *Protocol, number uint64, m wamp.Message) []byte
	// IdleTimeout and ResetIdleOnSend govern a connection that has carried one of the
	// wire's requests.
	IdleTimeout     time.Duration
	ResetIdleOnSend bool
}

// Route is a place where a wire is served.
type Route struct {
	Base string
	// Accepted is the status of a successful /send or /close.
	Accepted      int
	ReceiveMethod string
	// PositionHeader is where /receive finds the number of the client's last message.
	PositionHeader string
	Receive        func(ctx *fasthttp.RequestCtx, t *Transport, at queued.Position)
}

// Server holds the transports of one wire.
type Server struct {
	wire       Wire
	hub        *session.Hub
	security   *security.Service
	limits     config.TransportQueue
	affinity   web.Affinity
	transports *queued.Table[*Transport]
}

// NewServer starts a server, which must be closed after the hub.
func NewServer(wire Wire, hub *session.Hub, security *security.Service, limits config.TransportQueue, affinity web.Affinity) *Server {
	return &Server{wire, hub, security, limits, affinity, queued.NewTable[*Transport](limits.MaxTransports, limits.EvictionInterval, hub.Log)}
}

// Close stops expiring transports.
func (s *Server) Close() { s.transports.Close() }

// Mount serves a route.
func (s *Server) Mount(mux *web.Mux, route Route) {
	mux.HandleTree(route.Base+"/", func(ctx *fasthttp.RequestCtx) {
		began := time.Now()
		s.serve(ctx, &route)
		if s.wire.ResetIdleOnSend {
			web.KeepIdle(ctx, s.wire.IdleTimeout)
		} else {
			web.KeepIdle(ctx, s.wire.IdleTimeout-time.Since(began))
		}
	})
}

func (s *Server) serve(ctx *fasthttp.RequestCtx, route *Route) {
	path := string(ctx.URI().PathOriginal()[len(route.Base)+1:])
	id, action, _ := strings.Cut(path, "/")
	method := fasthttp.MethodPost
	if action == "receive" {
		method = route.ReceiveMethod
	}
	switch {
	case path != "open" && action != "send" && action != "receive" && action != "close":
		web.Refuse(ctx, fasthttp.StatusNotFound, "not found")
	case ctx.IsOptions():
		web.AllowHeaders(ctx, "x-wamp-seq", "x-wamp-ack", "last-event-id")
	case string(ctx.Method()) != method:
		ctx.SetStatusCode(fasthttp.StatusBadRequest)
	case action != "receive" && !passesCSRF(&ctx.Request.Header):
		Refuse(ctx, fasthttp.StatusForbidden, "csrf_validation_failed")
	case path == "open":
		s.open(ctx)
	case s.affinity.Forwarded(ctx, id):
		web.ExposeHeader(ctx, HeaderSequence)
	default:
		s.serveTransport(ctx, route, id, action)
	}
}

func (s *Server) serveTransport(ctx *fasthttp.RequestCtx, route *Route, id, action string) {
	header := HeaderSequence
	if action == "receive" {
		header = route.PositionHeader
	}
	at, wellFormed := position(ctx.Request.Header.Peek(header))
	t, found := s.transports.Get(id)
	switch {
	case !found, action == "receive" && t.Outbox.Spent(at), action == "send" && t.Outbox.Status().Finished && !t.hasApplied(at):
		RefuseUnknown(ctx)
		return
	case !t.binding.admits(&ctx.Request.Header):
		Refuse(ctx, fasthttp.StatusUnauthorized, "unauthorized")
		return
	case !wellFormed, action == "send" && at.Known && at.Number == 0:
		Refuse(ctx, fasthttp.StatusBadRequest, "invalid_sequence")
		return
	}
	t.Outbox.Touch()
	switch action {
	case "receive":
		route.Receive(ctx, t, at)
	case "send":
		ctx.SetStatusCode(route.Accepted)
		t.accept(ctx, at)
	default:
		ctx.SetStatusCode(route.Accepted)
		t.drop("the client closed the transport")
	}
}

func position(header []byte) (at queued.Position, wellFormed bool) {
	if len(header) == 0 {
		return at, true
	}
	number, err := strconv.ParseUint(string(header), 10, 64)
	return queued.Position{Number: number, Known: err == nil}, err == nil
}

func (s *Server) open(ctx *fasthttp.RequestCtx) {
	protocol := s.negotiate(ctx)
	if protocol == nil {
		return
	}
	conn := web.Conn(ctx)
	t := &Transport{Protocol: protocol, server: s}
	t.Outbox.Init(t)
	options := session.Options{
		Transport:  realm.Transport{Kind: s.wire.Kind, Protocol: protocol.Name, Peer: conn.Peer, TLS: conn.TLS != nil},
		QueueLimit: s.limits.MaxBytes, QueueKey: "wamp.transport_queue.max_bytes",
	}
	if s.limits.MaxMessages > 0 {
		options.PeerBuffer = s.limits.MaxBytes // only the outbox can count messages
	}
	t.binding, options.Cookies = bind(s.security, &ctx.Request.Header)
	var start func(*tree.Round)
	t.session, start = s.hub.New(t, options)
	id := s.affinity.NewID()
	if s.transports.Add(id, t) != nil {
		ctx.Response.Header.Set(fasthttp.HeaderRetryAfter, "5")
		Refuse(ctx, fasthttp.StatusServiceUnavailable, "too_many_transports")
		return
	}
	var round tree.Round
	start(&round)
	round.Run()
	answer(ctx, fasthttp.StatusOK, reply{Protocol: protocol.Name, Transport: id})
}

// negotiate returns nil if it has refused the request.
func (s *Server) negotiate(ctx *fasthttp.RequestCtx) *Protocol {
	var offer struct {
		Protocols []string `json:"protocols"`
	}
	if json.Unmarshal(ctx.PostBody(), &offer) != nil {
		Refuse(ctx, fasthttp.StatusBadRequest, "invalid_json")
		return nil
	}
	for _, name := range offer.Protocols {
		if i := slices.IndexFunc(s.wire.Protocols, func(p Protocol) bool { return p.Name == name }); i >= 0 {
			return &s.wire.Protocols[i]
		}
	}
	refusal := reply{Error: "no_supported_protocol"}
	for _, p := range s.wire.Protocols {
		refusal.Supported = append(refusal.Supported, p.Name)
	}
	answer(ctx, fasthttp.StatusBadRequest, refusal)
	return nil
}

type reply struct {
	Protocol  string   `json:"protocol,omitempty"`
	Transport string   `json:"transport,omitempty"`
	Error     string   `json:"error,omitempty"`
	Supported []string `json:"supported,omitempty"`
}

func answer(ctx *fasthttp.RequestCtx, status int, body reply) {
	text, _ := json.Marshal(body) // strings always marshal
	ctx.SetStatusCode(status)
	ctx.SetContentType("application/json")
	ctx.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	ctx.SetBody(text)
}

// Refuse answers with an error code.
func Refuse(ctx *fasthttp.RequestCtx, status int, code string) {
	answer(ctx, status, reply{Error: code})
}

// RefuseUnknown says that there is no such live transport.
func RefuseUnknown(ctx *fasthttp.RequestCtx) {
	Refuse(ctx, fasthttp.StatusNotFound, "transport_not_found")
}

// RefuseOutOfSequence says that a sequence number does not follow from the earlier ones.
func RefuseOutOfSequence(ctx *fasthttp.RequestCtx) {
	Refuse(ctx, fasthttp.StatusConflict, "out_of_sequence")
}
