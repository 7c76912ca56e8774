package credentials

import "github.com/patchbay-router/patchbay/actors/gateway/internal/errand"

type (
	// tokenWanted tells the token actor that calls are waiting.
	tokenWanted struct{}
	// tokenFetched ends a fetch.
	tokenFetched struct {
		errand.ID
		token *Token
		err   error
	}

	// secretDoubted asks the secrets actor to read again.
	secretDoubted struct{}
	// secretRead ends a read.
	secretRead struct {
		errand.ID
		vars Vars
		err  error
	}
)
