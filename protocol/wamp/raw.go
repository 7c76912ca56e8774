package wamp

import (
	"bytes"
	"iter"
	"math"
)

// Raw is one encoded value that is known to be well formed: it can only come from
// [Check], [Decode] or [Encode]. The zero Raw is an absent value.
type Raw struct {
	data   []byte
	format Format
}

// Encode serializes v. It panics if v holds a type that is no [Value].
func Encode(format Format, v Value) Raw {
	return Raw{AppendValue(nil, format, v), format}
}

// AppendValue is [Encode] into a buffer of the caller's.
func AppendValue(dst []byte, format Format, v Value) []byte {
	w := writer{dst, format}
	w.value(v)
	return w.out
}

// Absent reports whether r holds no value at all, not even null.
func (r Raw) Absent() bool { return len(r.data) == 0 }

// Bytes returns the encoded value, which the caller must not change.
func (r Raw) Bytes() []byte { return r.data }

// Format is the serializer of Bytes.
func (r Raw) Format() Format { return r.format }

// In returns the value in another format, or r itself if it has that one.
func (r Raw) In(format Format) Raw {
	if r.format == format || r.Absent() {
		return r
	}
	w := writer{make([]byte, 0, len(r.data)+len(r.data)/4), format}
	w.raw(r)
	return Raw{w.out, format}
}

// Clone copies the bytes, so that keeping r does not keep what surrounds it.
func (r Raw) Clone() Raw { return Raw{bytes.Clone(r.data), r.format} }

// open reads the first token and returns the reader behind it.
func (r Raw) open(t *token) reader {
	rd := reader{data: r.data, format: r.format}
	if !r.Absent() {
		rd.next(t)
	}
	return rd
}

// Kind is the value's type.
func (r Raw) Kind() Kind {
	switch {
	case r.Absent():
		return KindAbsent
	case r.format == JSON && r.data[0] == '{':
		return KindDict
	case r.format == JSON && r.data[0] == '[':
		return KindList
	// Binary data opens with an escape.
	case r.format == JSON && r.data[0] == '"' && r.data[1] != '\\':
		return KindString
	}
	var t token
	r.open(&t)
	return t.kind
}

// Text returns the value if it is a string.
func (r Raw) Text() (string, bool) {
	if r.format == JSON && holds(r.data, 0, '"') && bytes.IndexByte(r.data, '\\') < 0 {
		return string(r.data[1 : len(r.data)-1]), true
	}
	var t token
	if r.open(&t); t.kind != KindString {
		return "", false
	}
	return string(t.bytes), true
}

// Decode builds Go values, which can take thirty times the memory of the bytes.
// An absent value gives nil.
func (r Raw) Decode() Value {
	v, _ := r.DecodeAtMost(math.MaxInt)
	return v
}

// DecodeAtMost is Decode, but gives up after about that many values.
func (r Raw) DecodeAtMost(values int) (Value, bool) {
	if r.Absent() {
		return nil, true
	}
	rd := reader{data: r.data, format: r.format}
	if v := rd.value(&values); values >= 0 {
		return v, true
	}
	return nil, false
}

// Items ranges over a list without decoding its items. Other kinds have none.
func (r Raw) Items() iter.Seq[Raw] {
	return func(yield func(Raw) bool) {
		var t token
		rd := r.open(&t)
		for t.kind == KindList && rd.more(&t.count) && yield(rd.raw()) {
		}
	}
}

// Members ranges over a dict, in its own order, without decoding its values.
// Other kinds have none.
func (r Raw) Members() iter.Seq2[string, Raw] {
	return func(yield func(string, Raw) bool) {
		var t token
		rd := r.open(&t)
		for t.kind == KindDict && rd.more(&t.count) {
			if key := string(rd.key()); !yield(key, rd.raw()) {
				return
			}
		}
	}
}

// Get returns a dict's last value under key, or an absent one.
func (r Raw) Get(key string) (found Raw) {
	var t token
	rd := r.open(&t)
	for t.kind == KindDict && rd.more(&t.count) {
		matches := string(rd.key()) == key
		if value := rd.raw(); matches {
			found = value
		}
	}
	return found
}

// Empty reports whether r is absent, null, or a list or dict with nothing in it.
func (r Raw) Empty() bool {
	switch {
	case r.Absent():
		return true
	// A compact list or dict shows by its second byte.
	case r.format == JSON && (r.data[0] == '[' || r.data[0] == '{') && r.data[1] > ' ':
		return r.data[1] == ']' || r.data[1] == '}'
	}
	var t token
	rd := r.open(&t)
	return t.kind <= KindNull || t.kind >= KindList && !rd.more(&t.count)
}

// MarshalJSON lets a Raw stand in a value given to encoding/json.
func (r Raw) MarshalJSON() ([]byte, error) { return AppendValue(nil, JSON, r), nil }

// String is the value as JSON.
func (r Raw) String() string { return string(AppendValue(nil, JSON, r)) }

// Payload is a message's application data: a list and a dict, each optional.
// Under Autobahn's enc_algo option, Args is binary data instead.
type Payload struct{ Args, Kwargs Raw }

// NewPayload encodes args and kwargs, leaving out whichever is empty.
func NewPayload(args List, kwargs Dict) (p Payload) {
	if len(args) > 0 {
		p.Args = Encode(JSON, args)
	}
	if len(kwargs) > 0 {
		p.Kwargs = Encode(JSON, kwargs)
	}
	return p
}

// Size is the encoded size in bytes.
func (p Payload) Size() int { return len(p.Args.data) + len(p.Kwargs.data) }

// Values decodes the payload; see [Raw.Decode].
func (p Payload) Values() (List, Dict) {
	args, _ := p.Args.Decode().(List)
	kwargs, _ := p.Kwargs.Decode().(Dict)
	return args, kwargs
}
