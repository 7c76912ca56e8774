package subjectrpc

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"runtime"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/jsonrpc/subject"
	"github.com/patchbay-router/patchbay/protocol/auth"
	"github.com/patchbay-router/patchbay/protocol/wamp"
	"github.com/patchbay-router/patchbay/transports/web"
)

// externalMeta describes an external request. Nothing in it comes from the body.
func (x *exchange) externalMeta(ctx *fasthttp.RequestCtx) wamp.Fields {
	meta := make(wamp.Fields, 0, 16)
	add := func(key, value string) {
		if value != "" {
			meta = append(meta, wamp.Field{Key: key, Value: value})
		}
	}
	headers := shownHeaders(&ctx.Request.Header)
	header := func(name string) string {
		value, _ := headers[name].(string)
		return value
	}
	firstForwarded, _, _ := strings.Cut(header("x-forwarded-for"), ",")
	add("ipAddress", cmp.Or(strings.TrimSpace(firstForwarded), web.Conn(ctx).Peer.Addr().String()))
	host := text(ctx.Host())
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	add("hostName", cmp.Or(header("x-forwarded-host"), host))
	add("frontEnd", header("user-agent"))
	add("deviceId", header("x-ut-device"))
	latitude, longitude := header("latitude"), header("longitude")
	if position, _, _ := strings.Cut(header("geo-position"), " "); position != "" {
		latitude, longitude, _ = strings.Cut(position, ";")
		longitude, _, _ = strings.Cut(longitude, ";") // an altitude may follow
	}
	add("latitude", latitude)
	add("longitude", longitude)
	if local, err := netip.ParseAddrPort(ctx.LocalAddr().String()); err == nil {
		add("localAddress", local.Addr().String())
		meta = append(meta, wamp.Field{Key: "localPort", Value: int(local.Port())})
	}
	add("machineName", x.machine)
	add("os", runtime.GOOS)
	add("version", x.Version)
	add("serviceName", subject.Namespace(x.method))
	url := text(append([]byte(web.OwnOrigin(ctx)), ctx.RequestURI()...))
	return append(x.appendAuth(meta), wamp.Field{Key: "httpRequest", Value: wamp.Fields{
		{Key: "url", Value: url}, {Key: "headers", Value: headers}, {Key: "state", Value: x.shownCookies(ctx)},
	}})
}

// appendAuth says who the caller is, if that has been proved.
func (x *exchange) appendAuth(meta wamp.Fields) wamp.Fields {
	who := &x.caller.Login.Identity
	if who.AuthMethod == auth.MethodAnonymous {
		return meta
	}
	details := wamp.Dict{}
	for name, value := range x.caller.Claims.Members() {
		details[name] = value
	}
	details["actorId"] = who.AuthID
	for claim, field := range map[string]string{"sub": "actorId", "ses": "sessionId", "per": "permissionMap", "enc": "mlek", "sig": "mlsk"} {
		if value, ok := details[claim]; ok {
			details[field] = value
			delete(details, claim)
		}
	}
	if language, ok := details["language"]; ok {
		meta = append(meta, wamp.Field{Key: "language", Value: language})
		delete(details, "language")
	}
	return append(meta, wamp.Field{Key: "auth", Value: details})
}

// shownHeaders leaves out those that would let a callee act as its caller.
func shownHeaders(header *fasthttp.RequestHeader) wamp.Dict {
	shown := make(wamp.Dict, 8)
	for name, value := range header.All() {
		key := text(bytes.ToLower(name))
		switch earlier, repeated := shown[key].(string); {
		case key == "authorization" || key == "proxy-authorization" || key == "cookie" || key == "session-id" || key == "x-csrf-token":
		case repeated:
			shown[key] = earlier + ", " + text(value)
		default:
			shown[key] = text(value)
		}
	}
	return shown
}

// shownCookies is empty for another site's request, since a callee may log in by one.
func (f *Face) shownCookies(ctx *fasthttp.RequestCtx) (shown wamp.Dict) {
	if !web.CookiesTrusted(ctx) {
		return nil
	}
	for name, value := range ctx.Request.Header.Cookies() {
		if key := text(name); key != "" && !f.routersCookie(key) {
			shown = wamp.With(shown, key, text(value))
		}
	}
	return shown
}

// routersCookie reports whether a cookie is one of those by which the router knows a
// browser. A callee may neither read nor set them.
func (f *Face) routersCookie(name string) bool {
	return strings.HasPrefix(name, "bondy_") || strings.Contains(name, "patchbay_") || name == f.Settings.Env+"-"+f.Settings.App+"-sid"
}
