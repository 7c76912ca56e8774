package openapi

import (
	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/internal/validator"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var emptyDict = wamp.Encode(wamp.JSON, wamp.Fields{})

// kwargsCheck validates the calls of one operation.
type kwargsCheck struct {
	// named holds the kwargs of the parameters, and bodyKwarg if there is one.
	named     map[string]bool
	bodyKwarg string
	// schema admits those and no other.
	schema *validator.Validator
	// spread is the body's schema if its members are the remaining kwargs. If optional,
	// there may be none.
	spread   *validator.Validator
	optional bool
	fields   map[string]rest.Field
}

func (c *kwargsCheck) validate(kwargs wamp.Raw) error {
	named, remaining := wamp.Fields{}, wamp.Fields{}
	// A null parameter is not sent, so it counts as absent, unless it repeats a key.
	nulls := map[string]bool{}
	for key, value := range kwargs.Members() {
		if len(named)+len(remaining) > validator.MaxValues {
			break // enough to be refused
		}
		switch {
		case key == c.bodyKwarg && c.named[key]:
			named = append(named, wamp.Field{Key: key, Value: c.unwrapAll(value)})
		case c.named[key] && value.Kind() == wamp.KindNull:
			nulls[key] = true
		case c.named[key] || c.spread == nil:
			named = append(named, wamp.Field{Key: key, Value: value})
		default:
			remaining = append(remaining, wamp.Field{Key: key, Value: c.unwrap(key, value)})
		}
	}
	for _, field := range named {
		if nulls[field.Key] {
			named, nulls[field.Key] = append(named, wamp.Field{Key: field.Key}), false
		}
	}
	if err := c.schema.Check("kwargs", wamp.Encode(kwargs.Format(), named)); err != nil {
		return err
	}
	if c.spread == nil || c.optional && len(remaining) == 0 {
		return nil
	}
	return c.spread.Check("kwargs", wamp.Encode(kwargs.Format(), remaining))
}

func (c *kwargsCheck) unwrapAll(body wamp.Raw) wamp.Value {
	if len(c.fields) == 0 || body.Kind() != wamp.KindDict {
		return body
	}
	members := wamp.Fields{}
	for key, value := range body.Members() {
		if members = append(members, wamp.Field{Key: key, Value: c.unwrap(key, value)}); len(members) > validator.MaxValues {
			break
		}
	}
	return members
}

// unwrap gives a file's content in place of the dict that also names it, since the
// document describes only the content.
func (c *kwargsCheck) unwrap(key string, value wamp.Raw) wamp.Value {
	switch {
	case !c.fields[key].File:
	case value.Kind() == wamp.KindList:
		files := wamp.List{}
		for item := range value.Items() {
			if files = append(files, rest.FileContent(item)); len(files) > validator.MaxValues {
				break
			}
		}
		return files
	default:
		return rest.FileContent(value)
	}
	return value
}
