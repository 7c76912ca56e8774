package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// argumentDepth is generous, since how deep a value may be is for the router to say.
const argumentDepth = 1000

// parsePayload takes each argument as JSON if it is JSON, and otherwise as a string.
func parsePayload(arguments []string, kwargs string) (wamp.Payload, error) {
	var args wamp.List
	for i, argument := range arguments {
		value, err := wamp.Check(wamp.JSON, []byte(argument), argumentDepth)
		switch {
		case err == nil:
			args = append(args, value)
		case !utf8.ValidString(argument):
			return wamp.Payload{}, fmt.Errorf("argument %d is not UTF-8", i+1)
		case json.Valid([]byte(argument)):
			return wamp.Payload{}, fmt.Errorf("argument %d: %w", i+1, err)
		default:
			args = append(args, argument)
		}
	}
	payload := wamp.NewPayload(args, nil)
	if kwargs == "" {
		return payload, nil
	}
	var err error
	if payload.Kwargs, err = wamp.Check(wamp.JSON, []byte(kwargs), argumentDepth); err != nil {
		return payload, fmt.Errorf("--kwargs must be a JSON object: %w", err)
	}
	if kind := payload.Kwargs.Kind(); kind != wamp.KindDict {
		return payload, fmt.Errorf("--kwargs must be a JSON object, not %s", kind)
	}
	return payload, nil
}

// printLine writes a value as one line, whatever white space its sender used. Numbers keep their
// digits, because payloads are never decoded.
func printLine(w io.Writer, value wamp.Value) error {
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(wamp.Encode(wamp.JSON, value))
}

// payloadFields always has both parts, so that a script can rely on them.
func payloadFields(p wamp.Payload) wamp.Fields {
	fields := wamp.Fields{{Key: "args", Value: wamp.List{}}, {Key: "kwargs", Value: wamp.Dict{}}}
	for i, part := range []wamp.Raw{p.Args, p.Kwargs} {
		if !part.Empty() {
			fields[i].Value = part
		}
	}
	return fields
}

// plainResult unwraps a result that is only one value.
func plainResult(p wamp.Payload) wamp.Value {
	switch args := slices.Collect(p.Args.Items()); {
	case p.Args.Empty() && p.Kwargs.Empty():
		return nil
	case p.Args.Empty():
		return p.Kwargs
	case len(args) == 1 && p.Kwargs.Empty():
		return args[0]
	}
	return payloadFields(p)
}

// withPayload spells out all that an ERROR carries, such as a gateway's status and body.
func withPayload(err error) error {
	var refusal *wamp.Error
	if !errors.As(err, &refusal) || refusal.Args.Empty() && refusal.Kwargs.Empty() {
		return err
	}
	value := plainResult(refusal.Payload)
	// A peer's control characters stay escaped, so that they cannot drive the terminal.
	if sentence, ok := wamp.Encode(wamp.JSON, value).Text(); ok && !strings.ContainsFunc(sentence, unicode.IsControl) {
		return fmt.Errorf("%s: %s", refusal.URI, sentence)
	}
	var text strings.Builder
	_ = printLine(&text, value)
	return fmt.Errorf("%s: %s", refusal.URI, strings.TrimSpace(text.String()))
}
