package admin

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/actors/session"
	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/internal/adminapi"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	sessionPrefix            = "session/"
	defaultPage, largestPage = 100, 1000
)

func (s *server) lastingActors() []tree.Status {
	return s.Hub.Tree.List(func(path string) bool { return !strings.HasPrefix(path, sessionPrefix) })
}

func (s *server) actors(ctx *fasthttp.RequestCtx) error {
	query := ctx.QueryArgs()
	wantsSessions, err := strconv.ParseBool(cmp.Or(string(query.Peek("sessions")), strconv.FormatBool(query.Has("sessions"))))
	if err != nil {
		return invalid("sessions must be true or false")
	}
	if !wantsSessions {
		return reply(ctx, s.lastingActors())
	}
	page, err := s.sessionPage(ctx, "/actors?sessions=true&")
	if err != nil {
		return err
	}
	statuses := []tree.Status{}
	for _, member := range page {
		path := sessionPrefix + strconv.FormatUint(uint64(member.ID()), 10)
		if ref := s.Hub.Tree.Find(path); ref != nil {
			statuses = append(statuses, tree.Status{Path: path, Mailbox: ref.UserMessageCount()})
		}
	}
	return reply(ctx, statuses)
}

func (s *server) sessions(ctx *fasthttp.RequestCtx) error {
	page, err := s.sessionPage(ctx, "/sessions?")
	if err != nil {
		return err
	}
	described := make([]adminapi.Session, len(page))
	for i, member := range page {
		described[i] = describeSession(member)
	}
	return reply(ctx, described)
}

func describeSession(member *session.Session) adminapi.Session {
	transport := member.Transport()
	described := adminapi.Session{
		ID: member.ID(), Transport: transport.Kind, Protocol: transport.Protocol, TLS: transport.TLS,
		Service: transport.Service, QueuedBytes: member.Queued(),
	}
	if transport.Peer.IsValid() {
		described.Peer = transport.Peer.String()
	}
	if who := member.Identity(); who != nil {
		described.Realm, described.AuthID, described.AuthRole, described.AuthMethod = who.Realm, who.AuthID, who.AuthRole, who.AuthMethod
	}
	return described
}

// sessionPage picks the sessions that the query asks for, and links to the next page.
func (s *server) sessionPage(ctx *fasthttp.RequestCtx, link string) ([]*session.Session, error) {
	query := ctx.QueryArgs()
	limit, err := strconv.Atoi(cmp.Or(string(query.Peek("limit")), strconv.Itoa(defaultPage)))
	if err != nil || limit < 1 || limit > largestPage {
		return nil, invalid("limit must be a number from 1 to %d", largestPage)
	}
	after, err := strconv.ParseUint(cmp.Or(string(query.Peek("after")), "0"), 10, 64)
	if err != nil {
		return nil, invalid("after must be a session id")
	}
	page := lowestAfter(s.Hub.Sessions(), wamp.ID(after), limit+1)
	if len(page) > limit {
		page = page[:limit]
		ctx.Response.Header.Set(fasthttp.HeaderLink, fmt.Sprintf(`<%slimit=%d&after=%d>; rel="next"`, link, limit, page[limit-1].ID()))
	}
	return page, nil
}

// lowestAfter finds the count lowest ids above after, without sorting every session.
func lowestAfter(all []*session.Session, after wamp.ID, count int) (lowest []*session.Session) {
	for _, member := range all {
		if id := member.ID(); id > after && (len(lowest) < count || id < lowest[count-1].ID()) {
			at, _ := slices.BinarySearchFunc(lowest, id, func(s *session.Session, id wamp.ID) int { return cmp.Compare(s.ID(), id) })
			lowest = slices.Insert(lowest[:min(len(lowest), count-1)], at, member)
		}
	}
	return lowest
}
