package config

import "slices"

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

func (l Listener) clashesWith(other *Listener) bool {
	covers := func(a, b Listener) bool {
		return a.host() == b.host() || a.host().IsUnspecified() && (a.host().Is6() || b.host().Is4())
	}
	return l.Port != 0 && l.Port == other.Port && (covers(l, *other) || covers(*other, l))
}
