package wire

import (
	"encoding/binary"
	"errors"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxDepth is only a guard for the stack: the node that took a value from its
// client has applied limits.max_depth.
const maxDepth = 10_000

var errMalformed = errors.New("a record is malformed")

// coder writes or reads a record's fields, so that each layout is stated once.
// Writing never changes a field, since several links may be writing the same one.
type coder struct {
	data    []byte
	reading bool
	err     error
}

func (c *coder) fail() { c.data, c.err = nil, errMalformed }

func number[T ~uint64 | ~int64 | ~uint8](c *coder, field *T) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, uint64(*field))
	} else if value, size := binary.Uvarint(c.data); size > 0 {
		*field, c.data = T(value), c.data[size:]
	} else {
		c.fail()
	}
}

// choice is a number from 0 to last.
func choice[T ~uint8](c *coder, field *T, last T) {
	if number(c, field); *field > last {
		*field = 0
		c.fail()
	}
}

func (c *coder) flags(fields ...*bool) {
	var bits uint64
	for i, field := range fields {
		if *field {
			bits |= 1 << i
		}
	}
	if number(c, &bits); c.reading {
		for i, field := range fields {
			*field = bits&(1<<i) != 0
		}
	}
}

func (c *coder) bytes(field *[]byte) {
	size := uint64(len(*field))
	switch number(c, &size); {
	case !c.reading:
		c.data = append(c.data, *field...)
	case size > uint64(len(c.data)):
		c.fail()
	default:
		*field, c.data = c.data[:size:size], c.data[size:]
	}
}

func (c *coder) text(fields ...*string) {
	for _, field := range fields {
		if c.reading {
			var text []byte
			c.bytes(&text)
			*field = string(text)
		} else {
			c.data = append(binary.AppendUvarint(c.data, uint64(len(*field))), *field...)
		}
	}
}

func (c *coder) texts(field *[]string) {
	list(c, field, func(c *coder, item *string) { c.text(item) })
}

// list reads an empty one as nil.
func list[T any](c *coder, field *[]T, item func(*coder, *T)) {
	count := uint64(len(*field))
	if number(c, &count); count > uint64(len(c.data)) && c.reading {
		c.fail()
		return
	}
	if c.reading && count > 0 {
		*field = make([]T, count)
	}
	for i := range *field {
		item(c, &(*field)[i])
	}
}

// raw keeps a value in its own serializer, and checks it again on arrival.
func (c *coder) raw(field *wamp.Raw) {
	format, data := field.Format(), field.Bytes()
	choice(c, &format, wamp.CBOR)
	if c.bytes(&data); c.reading && len(data) > 0 {
		var err error
		if *field, err = wamp.Check(format, data, maxDepth); err != nil {
			c.fail()
		}
	}
}

func (c *coder) payload(field *wamp.Payload) {
	c.raw(&field.Args)
	c.raw(&field.Kwargs)
}

func (c *coder) dict(field *wamp.Dict) {
	var encoded wamp.Raw
	if len(*field) > 0 {
		encoded = wamp.Encode(wamp.CBOR, *field)
	}
	if c.raw(&encoded); c.reading && !encoded.Absent() {
		*field, _ = encoded.Decode().(wamp.Dict)
	}
}
