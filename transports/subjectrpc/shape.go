package subjectrpc

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/patchbay-router/patchbay/internal/protocol/rest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxShaping bounds the httpResponse of a result, and so the headers made from it.
const maxShaping = 32 << 10

// shape applies a result's httpResponse. It leaves out what is unfit, and names the first.
func (f *Face) shape(header *fasthttp.ResponseHeader, wanted wamp.Raw) (err error) {
	if wanted.Absent() {
		return nil
	}
	if len(wanted.Bytes()) > maxShaping {
		return errors.New("it is larger than 32 KB")
	}
	for _, step := range []struct {
		field string
		apply func(first string, rest wamp.List) error
	}{
		{"type", func(kind string, _ wamp.List) error { return setHeader(header, fasthttp.HeaderContentType, kind) }},
		{"redirect", func(location string, _ wamp.List) error {
			err := setHeader(header, fasthttp.HeaderLocation, location)
			if err == nil {
				header.SetStatusCode(fasthttp.StatusFound)
			}
			return err
		}},
		{"header", func(name string, rest wamp.List) error { return setHeader(header, name, scalar(rest[0])) }},
		{"state", func(name string, rest wamp.List) error {
			return f.setCookie(header, name, scalar(rest[0]), rest[1], false)
		}},
		{"unstate", func(name string, rest wamp.List) error { return f.setCookie(header, name, "", rest[0], true) }},
	} {
		for _, arguments := range uses(wanted.Get(step.field).Decode()) {
			arguments = append(arguments, nil, nil, nil)
			err = cmp.Or(err, step.apply(scalar(arguments[0]), arguments[1:]))
		}
	}
	if given := wanted.Get("code").Decode(); given != nil {
		code, _ := wamp.AsInt(given)
		if code < 200 || code > 599 {
			return cmp.Or(err, errors.New("code must be from 200 to 599"))
		}
		header.SetStatusCode(int(code))
	}
	return err
}

// uses reads a field that is one argument, a list of arguments, or several such lists.
func uses(field wamp.Value) (all []wamp.List) {
	list, isList := field.(wamp.List)
	switch {
	case field == nil || isList && len(list) == 0:
		return nil
	case !isList:
		return []wamp.List{{field}}
	}
	if _, nested := list[0].(wamp.List); !nested {
		return []wamp.List{list}
	}
	for _, item := range list {
		arguments, isList := item.(wamp.List)
		if !isList {
			arguments = wamp.List{item}
		}
		all = append(all, arguments)
	}
	return all
}

func scalar(value wamp.Value) string {
	if text, ok := value.(string); ok || value == nil {
		return text
	}
	return wamp.Encode(wamp.JSON, value).String()
}

func setHeader(header *fasthttp.ResponseHeader, name, value string) error {
	switch lower := strings.ToLower(name); {
	case !rest.ValidHeaderName(name) || !rest.ValidHeaderValue(value):
		return errors.New("a header's name or value is not valid")
	case rest.ReservedHeader(name) || lower == "set-cookie" || lower == "content-encoding" || strings.HasPrefix(lower, "access-control-"):
		return errors.New("only the router may set the header " + lower)
	}
	header.Set(name, value)
	return nil
}

// setCookie takes hapi's options, with its defaults: Secure, HttpOnly and SameSite=Strict.
func (f *Face) setCookie(header *fasthttp.ResponseHeader, name, value string, given wamp.Value, remove bool) error {
	options, _ := given.(wamp.Dict)
	cookie := http.Cookie{
		Name: name, Value: value, Path: scalar(options["path"]), Domain: scalar(options["domain"]),
		Secure: options["isSecure"] != false, HttpOnly: options["isHttpOnly"] != false, SameSite: http.SameSiteStrictMode,
	}
	switch scalar(options["isSameSite"]) {
	case "Lax":
		cookie.SameSite = http.SameSiteLaxMode
	case "None":
		cookie.SameSite = http.SameSiteNoneMode
	case "false":
		cookie.SameSite = http.SameSiteDefaultMode
	}
	if milliseconds, timed := wamp.AsInt(options["ttl"]); remove || timed && milliseconds < 1000 {
		cookie.MaxAge = -1
	} else {
		cookie.MaxAge = int(milliseconds / 1000)
	}
	if cookie.Valid() != nil || f.routersCookie(name) {
		return errors.New("a cookie is not valid, or is one of the router's own")
	}
	header.Add(fasthttp.HeaderSetCookie, cookie.String())
	return nil
}
