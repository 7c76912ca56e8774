package service

import (
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Binary is bytes that travel as WAMP binary data, where a []byte travels as base64 text.
type Binary []byte

// MarshalJSON uses WAMP's spelling, which other serializers turn into their own binary type.
func (b Binary) MarshalJSON() ([]byte, error) {
	return wamp.AppendValue(nil, wamp.JSON, []byte(b)), nil
}

// UnmarshalJSON also takes plain base64, for callers that know nothing of WAMP.
func (b *Binary) UnmarshalJSON(data []byte) (err error) {
	var text string
	if err = json.Unmarshal(data, &text); err == nil {
		*b, err = base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "\x00"))
	}
	return err
}
