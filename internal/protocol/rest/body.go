package rest

import (
	"fmt"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Encoding says what becomes of the kwargs that no parameter or placeholder took.
type Encoding uint8

const (
	// BodyByMethod is BodyJSON for POST, PUT and PATCH, and BodyNone for the rest.
	BodyByMethod Encoding = iota
	// BodyNone sends them as the query.
	BodyNone
	// BodyJSON sends them as a JSON object.
	BodyJSON
	// BodyForm sends them as a URL-encoded form, with key[member] for nested values.
	BodyForm
	// BodyMultipart sends them as multipart/form-data, with nested values as JSON.
	BodyMultipart
	// BodyVerbatim sends the text or binary data in Body.Kwarg as it is.
	BodyVerbatim
)

// Body describes a request's body.
type Body struct {
	Encoding Encoding
	// Kwarg, if set, is the one kwarg that is the whole body. Without that kwarg a
	// request has no body. Any other remaining kwargs go in the query.
	Kwarg string
	// Optional sends no body, rather than an empty one, when no kwargs remain.
	Optional bool
	// ContentType replaces the encoding's own.
	ContentType string
	// Fields describes members of a form or multipart body, by name.
	Fields map[string]Field
}

// Field says how one member of a body is written.
type Field struct {
	// Style and Explode are those of a query parameter, for a form.
	Style   Style
	Explode bool
	// File and ContentType are for a multipart body. A file is given as its content,
	// or as a dict of content, filename and content_type.
	File        bool
	ContentType string
}

func (b *Body) complete(method string) error {
	if b.Encoding == BodyByMethod {
		if b.Encoding = BodyNone; b.Kwarg != "" || expectsBody(method) {
			b.Encoding = BodyJSON
		}
	}
	for name, field := range b.Fields {
		if err := (&Param{Name: name, In: InQuery, Style: field.Style}).complete(); err != nil {
			return err
		}
	}
	switch {
	case b.Encoding == BodyVerbatim && b.Kwarg == "":
		return fmt.Errorf("a verbatim body needs the name of its kwarg")
	case b.Encoding == BodyNone && b.Kwarg != "":
		return fmt.Errorf("the kwarg %q cannot be the body of a request that has none", b.Kwarg)
	case !ValidHeaderValue(b.ContentType):
		return fmt.Errorf("%q is not a content type", b.ContentType)
	case b.ContentType != "":
	case b.Encoding == BodyForm:
		b.ContentType = FormType
	case b.Encoding == BodyVerbatim:
		b.ContentType = binaryType
	default:
		b.ContentType = JSONType
	}
	return nil
}

func expectsBody(method string) bool { return method == "POST" || method == "PUT" || method == "PATCH" }

func (b *Body) encode(request *Request, value wamp.Raw) (err error) {
	switch {
	case b.Encoding == BodyNone || value.Absent() || b.Optional && value.Empty():
	case b.Encoding == BodyJSON:
		request.Body = value.In(wamp.JSON).Bytes()
	case b.Encoding == BodyVerbatim:
		request.Body, err = verbatim(b.Kwarg, value)
	case value.Kind() != wamp.KindDict:
		err = fmt.Errorf("%q must be a dict, not %s", b.Kwarg, value.Kind())
	case b.Encoding == BodyForm:
		request.Body, err = appendFields(nil, value, b.Fields)
	default:
		err = b.encodeMultipart(request, value)
	}
	return err
}

func verbatim(name string, value wamp.Raw) ([]byte, error) {
	if value.Kind() == wamp.KindBytes {
		data, _ := value.Decode().([]byte)
		return data, nil
	}
	text, err := scalarText(name, value)
	return []byte(text), err
}
