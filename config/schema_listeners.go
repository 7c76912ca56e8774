package config

import (
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/patchbay-router/patchbay/config/internal/schema"
)

// Listeners holds the public, admin and RawSocket listeners.
type Listeners struct {
	HTTP, HTTPS           HTTPListener
	AdminHTTP, AdminHTTPS HTTPListener
	RawTCP, RawTLS        RawSocketListener
	Unix                  UnixListener
}

// Listener is what every TCP listener has.
type Listener struct {
	// Name is the listener's key prefix, such as "api_gateway.http".
	Name    string
	Enabled bool
	// IP is the address to bind; empty means every interface of IPVersion.
	IP        string
	IPVersion int
	// Port 0 means any free port.
	Port           int
	MaxConnections int
	Backlog        int
	// KeepAlive is TCP keep-alive, not HTTP's.
	KeepAlive bool
	NoDelay   bool
	ReusePort bool
	// SendBuffer and ReceiveBuffer of 0 leave the system's sizes.
	SendBuffer, ReceiveBuffer int
	Linger                    time.Duration
	ProxyProtocol             bool
	// ProxyProtocolStrict refuses a peer that sends no PROXY header.
	ProxyProtocolStrict bool
	// TLS is nil on a plain listener.
	TLS *TLS
}

// TLS holds a listener's certificate settings. Loading does not open the files.
type TLS struct {
	CertFile, KeyFile, CACertFile string
	// Versions holds "1.2", "1.3" or both.
	Versions         []string
	VerifyPeer       bool
	FailIfNoPeerCert bool
}

// HTTPListener is a listener that speaks HTTP. Both idle timeouts may be Infinity.
type HTTPListener struct {
	Listener
	HandshakeTimeout     time.Duration
	RequestTimeout       time.Duration
	IdleTimeout          time.Duration
	InactivityTimeout    time.Duration
	MaxKeepAlive         int
	MaxHeaders           int
	MaxHeaderNameLength  int
	MaxHeaderValueLength int
	MaxRequestLineLength int
	ServerHeader         string
	CORS                 CORS
	SecurityHeaders      SecurityHeaders
}

// CORS says which other origins' pages may read responses.
type CORS struct {
	Enabled bool
	// AllowedOrigins is ["*"], ["auto"], or origins and "*.domain" patterns.
	AllowedOrigins []string
	AllowedMethods []string
	AllowedHeaders []string
	// MaxAge is in seconds.
	MaxAge int
}

// SecurityHeaders are added to every response. An empty value is not sent.
type SecurityHeaders struct {
	Enabled               bool
	FrameOptions          string
	ContentTypeOptions    string
	ContentSecurityPolicy string
	HSTS                  string
}

// RawSocketListener is a RawSocket listener over TCP or TLS.
type RawSocketListener struct {
	Listener
	Ping Ping
	// IdleTimeout may be Infinity.
	IdleTimeout time.Duration
}

// UnixListener is RawSocket over a Unix socket. Its pings, idle timeout and
// connection limit are those of Listeners.RawTCP.
type UnixListener struct {
	Enabled bool
	Path    string
}

// Ping says how a silent peer is probed.
type Ping struct {
	Enabled bool
	// IdleTimeout is the silence after which a ping goes out; it may be Infinity.
	IdleTimeout time.Duration
	Timeout     time.Duration
	MaxAttempts int
}

// Address returns the host and port for net.Listen.
func (l Listener) Address() string { return net.JoinHostPort(l.host().String(), strconv.Itoa(l.Port)) }

// Network returns the network for net.Listen. An IPv6 wildcard also takes IPv4 peers.
func (l Listener) Network() string {
	if l.host().Is4() {
		return "tcp4"
	}
	return "tcp"
}

// IsLoopback reports whether only this machine can reach the listener.
func (l Listener) IsLoopback() bool { return l.host().IsLoopback() }

func (l Listener) host() netip.Addr {
	if ip, err := netip.ParseAddr(l.IP); err == nil {
		return ip
	}
	if l.IPVersion == 6 {
		return netip.IPv6Unspecified()
	}
	return netip.IPv4Unspecified()
}

// VersionRange returns MinVersion and MaxVersion for a tls.Config.
func (t TLS) VersionRange() (lowest, highest uint16) {
	lowest, highest = tls.VersionTLS13, tls.VersionTLS13
	if slices.Contains(t.Versions, "1.2") {
		lowest = tls.VersionTLS12
		if !slices.Contains(t.Versions, "1.3") {
			highest = tls.VersionTLS12
		}
	}
	return lowest, highest
}

// listenerDefaults are the defaults that differ from one listener to the next.
type listenerDefaults struct {
	name, enabled, ip, port, maxConnections, keepAlive string
	tls                                                bool
}

func (l *Listeners) declare(s schema.Scope) {
	l.HTTP.declare(s, listenerDefaults{"api_gateway.http", "on", "", "18080", "500000", "off", false})
	l.HTTPS.declare(s, listenerDefaults{"api_gateway.https", "off", "", "18083", "500000", "off", true})
	l.AdminHTTP.declare(s, listenerDefaults{"admin_api.http", "on", "127.0.0.1", "18081", "10000", "off", false})
	l.AdminHTTPS.declare(s, listenerDefaults{"admin_api.https", "off", "127.0.0.1", "18084", "10000", "off", true})
	l.RawTCP.declare(s, listenerDefaults{"wamp.tcp", "on", "", "18082", "100000", "on", false}, "20s", "2")
	l.RawTLS.declare(s, listenerDefaults{"wamp.tls", "off", "", "18085", "100000", "on", true}, "30s", "3")
	s.Flag("wamp.unix.enabled", &l.Unix.Enabled, "off", "Serve RawSocket on a Unix socket, with the pings and limits of `wamp.tcp`.")
	s.Path("wamp.unix.path", &l.Unix.Path, "$(platform_tmp_dir)/patchbay.sock", "The Unix socket's file.").Require()
}

// declare returns the listener's own scope.
func (l *Listener) declare(s schema.Scope, d listenerDefaults) schema.Scope {
	if s.Filling() {
		l.Name = d.name
		if d.tls {
			l.TLS = &TLS{}
		}
	}
	s = s.Under(d.name)
	s.Flag("enabled", &l.Enabled, d.enabled, "Open this listener.")
	s.IP("ip", &l.IP, d.ip, "Address to bind. Empty means every interface.")
	schema.Enum(s, "ip_version", &l.IPVersion, "4|6", []int{4, 6}, "4", "Address family when `ip` is not set.")
	s.Range("port", &l.Port, 0, 65535, d.port, "Port to bind; 0 takes any free one.")
	s.Int("max_connections", &l.MaxConnections, 1, d.maxConnections, "Open connections beyond which new peers are refused.")
	s.Int("backlog", &l.Backlog, 1, "1024", "Connections the system queues until they are accepted.")
	s.Flag("keepalive", &l.KeepAlive, d.keepAlive, "Send TCP keep-alive probes.")
	s.Flag("nodelay", &l.NoDelay, "on", "Send small writes at once (TCP_NODELAY).")
	s.Flag("reuseport", &l.ReusePort, "off", "Let other processes bind the same port (SO_REUSEPORT).")
	s.Size("sndbuf", &l.SendBuffer, 0, "0", "Socket send buffer; 0 leaves it to the system.")
	s.Size("recbuf", &l.ReceiveBuffer, 0, "0", "Socket receive buffer; 0 leaves it to the system.")
	s.Duration("linger.timeout", &l.Linger, "1s", "How long a closed connection waits for the peer to close its side.")
	s.Flag("proxy_protocol", &l.ProxyProtocol, "off", "Take the peer's address from a PROXY protocol header.")
	schema.Enum(s, "proxy_protocol.mode", &l.ProxyProtocolStrict, "relaxed|strict", []bool{false, true}, "relaxed", "`strict` refuses a connection without the header.")
	s.NoEffect("Go's runtime accepts connections and sizes its own read buffers.", "acceptors_pool_size", "buffer", "dynamic_buffer.*", "active_n")
	s.Refuse("PROXY headers cannot be limited to listed proxies; restrict who can reach the port", "proxy_protocol.trusted_proxies")
	if l.TLS != nil {
		l.TLS.declare(s)
	}
	return s
}

func (t *TLS) declare(s schema.Scope) {
	s.Path("certfile", &t.CertFile, "$(platform_etc_dir)/keycert.pem", "The server's certificate chain, as PEM.")
	s.Path("keyfile", &t.KeyFile, "$(platform_etc_dir)/key.pem", "The server's private key, as PEM.")
	s.Path("cacertfile", &t.CACertFile, "$(platform_etc_dir)/cacert.pem", "Authorities that sign client certificates, as PEM.")
	s.Choices("versions", &t.Versions, "1.2|1.3", "1.3", "TLS versions to accept.")
	schema.Enum(s, "verify", &t.VerifyPeer, "verify_none|verify_peer", []bool{false, true}, "verify_none", "`verify_peer` asks for a client certificate and checks it.")
	s.Flag("fail_if_no_peer_cert", &t.FailIfNoPeerCert, "off", "Refuse a client without a certificate. Needs `verify_peer`.")
	s.Refuse("cipher lists and revocation checks are not implemented", "ciphers", "crl_check")
}

func (l *HTTPListener) declare(s schema.Scope, d listenerDefaults) {
	s = l.Listener.declare(s, d)
	s.Timeout("handshake_timeout", &l.HandshakeTimeout, "5s", "Time allowed for the PROXY header and the TLS handshake.")
	s.Timeout("request_timeout", &l.RequestTimeout, "5s", "Time allowed for a request's headers to arrive.")
	s.Idle("idle_timeout", &l.IdleTimeout, "15s", "How long a connection may wait between requests.")
	s.Idle("inactivity_timeout", &l.InactivityTimeout, "5m", "How long a request or response may stall.")
	s.Int("max_keepalive", &l.MaxKeepAlive, 1, "1000", "Requests served on one connection.")
	s.Int("max_headers", &l.MaxHeaders, 1, "100", "Headers in one request.")
	s.Size("max_header_name_length", &l.MaxHeaderNameLength, 1, "64", "Longest header name.")
	s.Size("max_header_value_length", &l.MaxHeaderValueLength, 1, "4096", "Longest header value.")
	s.Size("max_request_line_length", &l.MaxRequestLineLength, 1, "8000", "Longest request line.")
	s.Header("server_header", &l.ServerHeader, "bondy", "The Server header.")

	s.Flag("cors.enabled", &l.CORS.Enabled, "on", "Send CORS headers.")
	s.List("cors.allowed_origins", &l.CORS.AllowedOrigins, "*", "`*`, `auto` (the request's own origin), or origins such as `https://app.example.org` and `*.example.org`.")
	s.List("cors.allowed_methods", &l.CORS.AllowedMethods, "GET,HEAD,OPTIONS,POST,PUT,PATCH,DELETE", "Methods other origins may use.")
	s.List("cors.allowed_headers", &l.CORS.AllowedHeaders, "origin,x-requested-with,content-type,accept,authorization,accept-language,x-csrf-token", "Headers other origins may send.")
	s.Int("cors.max_age", &l.CORS.MaxAge, 0, "86400", "Seconds a browser may cache a preflight.")

	h, hsts := &l.SecurityHeaders, ""
	if d.tls {
		hsts = "max-age=31536000; includeSubDomains"
	}
	s.Flag("security_headers.enabled", &h.Enabled, "on", "Send the security headers.")
	s.Header("security_headers.frame_options", &h.FrameOptions, "SAMEORIGIN", "X-Frame-Options.")
	s.Header("security_headers.content_type_options", &h.ContentTypeOptions, "nosniff", "X-Content-Type-Options.")
	s.Header("security_headers.content_security_policy", &h.ContentSecurityPolicy, "", "Content-Security-Policy.")
	s.Header("security_headers.hsts", &h.HSTS, hsts, "Strict-Transport-Security.")
}

func (l *RawSocketListener) declare(s schema.Scope, d listenerDefaults, pingAfter, pingAttempts string) {
	s = l.Listener.declare(s, d)
	l.Ping.declare(s, pingAfter, pingAttempts).Also(d.name + ".ping.interval")
	s.Idle("idle_timeout", &l.IdleTimeout, "8h", "Close a connection on which nothing, not even a pong, has arrived for this long.")
}

// declare returns the key of IdleTimeout.
func (p *Ping) declare(s schema.Scope, after, attempts string) *schema.Key {
	s.Flag("ping.enabled", &p.Enabled, "on", "Ping a silent peer.")
	idle := s.Idle("ping.idle_timeout", &p.IdleTimeout, after, "Silence after which a ping goes out.")
	s.Timeout("ping.timeout", &p.Timeout, "10s", "Time allowed for the answer.")
	s.Int("ping.max_attempts", &p.MaxAttempts, 1, attempts, "Unanswered pings after which the connection is closed.")
	return idle
}
