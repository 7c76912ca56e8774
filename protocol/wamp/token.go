package wamp

import "math/big"

// Kind is the type of a value, whatever its serializer.
type Kind uint8

// The kinds of value. KindAbsent belongs to the zero [Raw].
const (
	KindAbsent Kind = iota
	KindNull
	KindBool
	KindInt
	KindFloat
	KindString
	KindBytes
	KindList
	KindDict
)

var kindNames = [...]string{"nothing", "null", "a boolean", "an integer", "a float", "a string", "binary data", "a list", "a dict"}

func (k Kind) String() string { return kindNames[k] }

// maxBigInt bounds, in digits or bytes, the integers converted exactly, because
// changing their base costs more than linear time.
const maxBigInt = 1024

// token is a scalar, or the opening of a list or dict.
type token struct {
	kind Kind
	// truth is a boolean's value.
	truth bool
	// negative means the integer is -1-number, as in CBOR.
	negative bool
	number   uint64
	// big is set, in place of number, for an integer outside -2^63..2^64-1.
	big   *big.Int
	float float64
	bytes []byte
	// count is a container's items or pairs, or untilCloser.
	count int
}

const untilCloser = -1

func intToken(n int64) token {
	if n < 0 {
		return token{kind: KindInt, negative: true, number: uint64(^n)}
	}
	return token{kind: KindInt, number: uint64(n)}
}

func bigToken(n *big.Int) token {
	switch {
	case n.IsInt64():
		return intToken(n.Int64())
	case n.IsUint64():
		return token{kind: KindInt, number: n.Uint64()}
	}
	return token{kind: KindInt, big: n}
}

// reader walks bytes that have passed their check, so it meets no errors.
type reader struct {
	data   []byte
	at     int
	format Format
}

func (r *reader) next(t *token) {
	switch r.format {
	case JSON:
		r.nextJSON(t)
	case MsgPack:
		r.nextMsgPack(t)
	default:
		r.nextCBOR(t)
	}
}

// more reports whether the open container has another item or pair, counting it
// off, and consumes the container's end when it has none.
func (r *reader) more(count *int) bool {
	if *count != untilCloser {
		*count--
		return *count >= 0
	}
	r.skipSeparators()
	if c := r.data[r.at]; r.format == JSON && (c == ']' || c == '}') || r.format == CBOR && c == cborBreak {
		r.at++
		return false
	}
	return true
}

// raw steps over the next whole value.
func (r *reader) raw() Raw {
	r.skipSeparators()
	start := r.at
	r.at = skip(r.format, r.data, start, unlimited)
	return Raw{r.data[start:r.at:r.at], r.format}
}

// key reads a dict key as text: other scalars are spelled as in JSON.
func (r *reader) key() []byte {
	var t token
	r.next(&t)
	if t.kind == KindString {
		return t.bytes
	}
	if t.kind == KindBytes {
		return appendBase64([]byte{0}, t.bytes)
	}
	return appendJSONScalar(nil, &t)
}

func (r *reader) skipSeparators() {
	if r.format != JSON {
		return
	}
	for c := r.data[r.at]; c <= ' ' || c == ',' || c == ':'; c = r.data[r.at] {
		r.at++
	}
}

func appendScalar(dst []byte, format Format, t *token) []byte {
	switch format {
	case JSON:
		return appendJSONScalar(dst, t)
	case MsgPack:
		return appendMsgPackScalar(dst, t)
	default:
		return appendCBORScalar(dst, t)
	}
}
