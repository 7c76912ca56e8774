package pool

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"syscall"

	"github.com/valyala/fasthttp"
)

// Cause is the kind of a failure.
type Cause uint8

// The causes. Only Connection is worth another attempt.
const (
	Connection Cause = iota
	TooLarge
	Undecodable
	Busy
	Withdrawn
	Displaced
	Closed
	Internal
)

// Failure is a request that got no usable response.
type Failure struct {
	Cause Cause
	// Written reports that the upstream may have received the request.
	Written bool
	// detail is in our own words: the libraries' errors quote URLs and responses,
	// either of which can hold a secret.
	detail string
}

func (f *Failure) Error() string {
	if f.detail != "" {
		return f.detail
	}
	return [...]string{
		Connection:  "the connection failed",
		TooLarge:    "the response exceeds limits.max_upstream_response",
		Undecodable: "the response's content encoding cannot be decoded",
		Busy:        "no connection became free within pool.checkout_timeout",
		Withdrawn:   "the request was withdrawn",
		Displaced:   "the connection was needed for a call",
		Closed:      "the service has stopped",
		Internal:    "internal error",
	}[f.Cause]
}

// plainError is an error whose text is known to be free of secrets.
type plainError string

func (e plainError) Error() string { return string(e) }

func connectionFailure(step string, err error, written bool) *Failure {
	if errors.Is(err, fasthttp.ErrBodyTooLarge) {
		return &Failure{Cause: TooLarge, Written: written}
	}
	return &Failure{Cause: Connection, Written: written, detail: step + ": " + describe(err)}
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

func describe(err error) string {
	if plain, ok := errors.AsType[plainError](err); ok {
		return string(plain)
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno.Error()
	}
	var timeout interface{ Timeout() bool }
	switch {
	case is[*net.DNSError](err):
		return "the host name did not resolve"
	case errors.Is(err, os.ErrDeadlineExceeded), errors.As(err, &timeout) && timeout.Timeout():
		return "timed out"
	case is[x509.UnknownAuthorityError](err):
		return "the certificate's authority is unknown (see cert_manager.cacertfile)"
	case is[x509.HostnameError](err):
		return "the certificate is for another host"
	case is[*tls.CertificateVerificationError](err):
		return "the certificate is expired or otherwise invalid"
	case is[tls.RecordHeaderError](err):
		return "the peer does not speak TLS"
	case is[*fasthttp.ErrSmallBuffer](err):
		return "the headers exceed limits.max_header_size"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the peer closed the connection"
	}
	return "the peer broke the protocol"
}
