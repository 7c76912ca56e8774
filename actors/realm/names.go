package realm

import (
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Reserved reports whether a URI lies in one of the router's own namespaces.
func Reserved(uri string) bool {
	return strings.HasPrefix(uri, "wamp.") || strings.HasPrefix(Canonical(uri), "bondy.")
}

// Canonical resolves the older spellings of the bondy namespace.
func Canonical(uri string) string {
	if strings.HasPrefix(uri, "com.bondy.") || strings.HasPrefix(uri, "com.leapsight.bondy.") {
		return uri[strings.Index(uri, "bondy."):]
	}
	return uri
}

// InvalidURI is the refusal of a malformed URI.
func InvalidURI(uri string) *wamp.Error {
	if len(uri) > wamp.MaxURILength {
		return wamp.Errorf(wamp.ErrInvalidURI, "a URI may have at most %d bytes", wamp.MaxURILength)
	}
	return wamp.Errorf(wamp.ErrInvalidURI, "%q is not a valid URI here", uri)
}

// FeatureOff is the refusal of a request that needs a feature that is switched off.
func FeatureOff(key string) *wamp.Error {
	return wamp.Errorf(wamp.ErrOptionNotAllowed, "wamp.%s is off", key)
}

// BadOption is the refusal of a wrongly typed option or argument.
func BadOption(err error) *wamp.Error { return wamp.Errorf(wamp.ErrInvalidArgument, "%v", err) }
