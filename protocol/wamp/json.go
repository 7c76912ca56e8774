package wamp

import (
	"bytes"
	"encoding/base64"
	"math"
	"math/big"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

func (r *reader) nextJSON(t *token) {
	r.skipSeparators()
	start := r.at
	switch r.data[start] {
	case '[':
		*t, r.at = token{kind: KindList, count: untilCloser}, start+1
	case '{':
		*t, r.at = token{kind: KindDict, count: untilCloser}, start+1
	case 'n':
		*t, r.at = token{kind: KindNull}, start+len("null")
	case 't':
		*t, r.at = token{kind: KindBool, truth: true}, start+len("true")
	case 'f':
		*t, r.at = token{kind: KindBool}, start+len("false")
	case '"':
		r.at = skipJSONString(r.data, start+1)
		*t = token{kind: KindString, bytes: unescape(r.data[start+1 : r.at-1])}
		// WAMP spells binary data in JSON as NUL and then base64.
		if len(t.bytes) > 0 && t.bytes[0] == 0 {
			if binary, err := base64.StdEncoding.AppendDecode([]byte{}, t.bytes[1:]); err == nil {
				*t = token{kind: KindBytes, bytes: binary}
			}
		}
	default:
		r.at = skipJSONNumber(r.data, start)
		*t = jsonNumber(r.data[start:r.at])
	}
}

// smallUint reads up to 19 plain digits, which always fit.
func smallUint(text []byte) (uint64, bool) {
	var n uint64
	for _, c := range text {
		if c-'0' > 9 {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	return n, len(text) <= 19
}

func jsonNumber(text []byte) token {
	if n, ok := smallUint(text); ok {
		return token{kind: KindInt, number: n}
	}
	if len(text) <= maxBigInt && !bytes.ContainsAny(text, ".eE") {
		if n, err := strconv.ParseInt(string(text), 10, 64); err == nil {
			return intToken(n)
		}
		n, _ := new(big.Int).SetString(string(text), 10)
		return bigToken(n)
	}
	// The only possible error is overflow, for which infinity is the nearest value.
	f, _ := strconv.ParseFloat(string(text), 64)
	return token{kind: KindFloat, float: f}
}

var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

func unescape(text []byte) []byte {
	at := bytes.IndexByte(text, '\\')
	if at < 0 {
		return text
	}
	out := make([]byte, 0, len(text))
	for ; at >= 0; at = bytes.IndexByte(text, '\\') {
		out = append(out, text[:at]...)
		if text[at+1] != 'u' {
			out, text = append(out, unescaped[text[at+1]]), text[at+2:]
			continue
		}
		r := hex4(text[at+2:])
		text = text[at+6:]
		if utf16.IsSurrogate(r) && bytes.HasPrefix(text, []byte(`\u`)) {
			if pair := utf16.DecodeRune(r, hex4(text[2:])); pair != utf8.RuneError {
				r, text = pair, text[6:]
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return append(out, text...)
}

func appendJSONScalar(dst []byte, t *token) []byte {
	switch t.kind {
	case KindBool:
		return strconv.AppendBool(dst, t.truth)
	case KindInt:
		if t.big != nil {
			return t.big.Append(dst, 10)
		}
		if t.negative {
			return strconv.AppendInt(dst, ^int64(t.number), 10)
		}
		return strconv.AppendUint(dst, t.number, 10)
	case KindFloat:
		return appendJSONFloat(dst, t.float)
	case KindString:
		return appendJSONString(dst, t.bytes)
	case KindBytes:
		return append(appendBase64(append(dst, `"\u0000`...), t.bytes), '"')
	default:
		return append(dst, "null"...)
	}
}

func appendBase64(dst, data []byte) []byte { return base64.StdEncoding.AppendEncode(dst, data) }

// appendJSONFloat keeps a float recognisable as one. JSON cannot spell NaN or
// the infinities; they become null, as in JavaScript.
func appendJSONFloat(dst []byte, f float64) []byte {
	size := math.Abs(f)
	switch {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return append(dst, "null"...)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	case f == math.Trunc(f):
		return append(strconv.AppendFloat(dst, f, 'f', -1, 64), ".0"...)
	default:
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
}

var escaped = [256]byte{'"': '"', '\\': '\\', '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't'}

// appendJSONString expects valid UTF-8.
func appendJSONString(dst, text []byte) []byte {
	const hexDigits = "0123456789abcdef"
	dst = append(dst, '"')
	copied := 0
	for at := skipPlain(text, 0); at < len(text); at = skipPlain(text, at+1) {
		c := text[at]
		if c >= utf8.RuneSelf {
			continue
		}
		dst, copied = append(dst, text[copied:at]...), at+1
		if short := escaped[c]; short != 0 {
			dst = append(dst, '\\', short)
		} else {
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&0xf])
		}
	}
	return append(append(dst, text[copied:]...), '"')
}
