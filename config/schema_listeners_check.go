package config

import (
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// maxUnixPath is the room in sockaddr_un on the least generous system.
const maxUnixPath = 103

func (l *Listeners) check(k *checker) {
	var open []*Listener
	for _, listener := range k.config.TCPListeners() {
		if !listener.Enabled {
			continue
		}
		for _, other := range open {
			if listener.clashesWith(other) {
				k.invalid(listener.Name+".port", "port %d is also that of %s", listener.Port, other.Name)
			}
		}
		open = append(open, listener)
		if t := listener.TLS; t != nil && t.FailIfNoPeerCert && !t.VerifyPeer {
			k.invalid(listener.Name+".fail_if_no_peer_cert", "needs verify = verify_peer, or no client certificate is checked")
		}
	}
	for _, listener := range []*Listener{&l.HTTPS.Listener, &l.AdminHTTPS.Listener, &l.RawTLS.Listener} {
		if listener.Enabled && listener.TLS == nil {
			k.invalid(listener.Name+".certfile", "is required")
		}
	}
	for _, listener := range []*HTTPListener{&l.HTTP, &l.HTTPS, &l.AdminHTTP, &l.AdminHTTPS} {
		origins := listener.CORS.AllowedOrigins
		if len(origins) > 1 && (slices.Contains(origins, "*") || slices.Contains(origins, "auto")) {
			k.invalid(listener.Name+".cors.allowed_origins", "expected * alone, auto alone, or a list of origins")
		}
		for _, origin := range origins {
			if !canMatchOrigin(origin) {
				k.doubtful(listener.Name+".cors.allowed_origins", "%.100q matches no origin; expected the form https://app.example.org "+
					"or *.example.org, without a path or the default port, and commas between them", origin)
			}
		}
	}
	for _, host := range k.config.Operations.AdminHosts {
		if _, err := netip.ParseAddr(host); err != nil && strings.ContainsAny(host, ":/*[ ") {
			k.doubtful("admin_api.allowed_hosts", "%.100q matches no host; expected whole names without a scheme or port, and commas between them", host)
		}
	}
	for _, admin := range []*HTTPListener{&l.AdminHTTP, &l.AdminHTTPS} {
		if admin.Enabled && !admin.IsLoopback() && k.config.Operations.AdminToken == "" {
			k.doubtful(admin.Name+".ip", "not on loopback, so admin routes other than /ping, /ready and /metrics need admin_api.token")
		}
	}
	if l.Unix.Enabled && len(l.Unix.Path) > maxUnixPath {
		k.invalid("wamp.unix.path", "expected a full path of at most %d bytes, not %d", maxUnixPath, len(l.Unix.Path))
	}
}

// canMatchOrigin reports whether a browser could send an Origin that the entry covers.
func canMatchOrigin(entry string) bool {
	if entry == "*" || entry == "auto" {
		return true
	}
	entry = strings.ToLower(entry)
	if strings.HasPrefix(entry, "*.") {
		entry = "any://" + entry
	}
	if !strings.Contains(entry, "://*.") {
		entry = strings.TrimSuffix(entry, "/")
	}
	entry = strings.Replace(entry, "://*.", "://any.", 1)
	u, err := url.Parse(entry)
	if err != nil || u.Host == "" || entry != u.Scheme+"://"+u.Host || strings.Contains(entry, "*") {
		return false
	}
	return (u.Scheme != "https" || u.Port() != "443") && (u.Scheme != "http" || u.Port() != "80")
}

func (l Listener) clashesWith(other *Listener) bool {
	covers := func(a, b Listener) bool {
		return a.host() == b.host() || a.host().IsUnspecified() && (a.host().Is6() || b.host().Is4())
	}
	return l.Port != 0 && l.Port == other.Port && (covers(l, *other) || covers(*other, l))
}
