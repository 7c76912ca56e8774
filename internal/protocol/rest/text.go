package rest

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// scalarText spells a value for a path, query or header.
func scalarText(name string, value wamp.Raw) (string, error) {
	switch kind := value.Kind(); kind {
	case wamp.KindString:
		text, _ := value.Text()
		return text, nil
	case wamp.KindBool, wamp.KindInt:
		return string(value.In(wamp.JSON).Bytes()), nil
	case wamp.KindFloat:
		f, _ := value.Decode().(float64)
		if math.IsNaN(f) || math.IsInf(f, 0) {
			return "", fmt.Errorf("%s must be a finite number", excerpt(name))
		}
		if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
			return strconv.FormatFloat(f, 'e', -1, 64), nil
		}
		return strconv.FormatFloat(f, 'f', -1, 64), nil
	default:
		return "", fmt.Errorf("%s must be a string, number or boolean, not %s", excerpt(name), kind)
	}
}

// excerpt quotes a caller's text for an error message.
func excerpt(text string) string { return fmt.Sprintf("%.64q", text) }

func isNull(value wamp.Raw) bool { return value.Kind() <= wamp.KindNull }

func unreserved(c byte) bool {
	return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' || c == '.' || c == '~'
}

func appendPercent(dst []byte, c byte) []byte {
	const hex = "0123456789ABCDEF"
	return append(dst, '%', hex[c>>4], hex[c&15])
}

// An escaper appends text so that it cannot leave its place in a request.
type escaper func(dst []byte, text string) []byte

func appendSegment(dst []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; unreserved(c) {
			dst = append(dst, c)
		} else {
			dst = appendPercent(dst, c)
		}
	}
	return dst
}

func appendForm(dst []byte, text string) []byte {
	for i := range len(text) {
		switch c := text[i]; {
		case unreserved(c):
			dst = append(dst, c)
		case c == ' ':
			dst = append(dst, '+')
		default:
			dst = appendPercent(dst, c)
		}
	}
	return dst
}

func appendPlain(dst []byte, text string) []byte { return append(dst, text...) }

// EscapeLiteral makes configured URL text fit for a request line. It keeps
// delimiters and existing escapes.
func EscapeLiteral(text string) string {
	var out []byte
	for i := range len(text) {
		c := text[i]
		if unreserved(c) || strings.IndexByte("/?:@!$&'()*+,;=[]", c) >= 0 || c == '%' && startsWithHexPair(text[i+1:]) {
			out = append(out, c)
		} else {
			out = appendPercent(out, c)
		}
	}
	return string(out)
}

func startsWithHexPair(text string) bool {
	if len(text) < 2 {
		return false
	}
	_, err := strconv.ParseUint(text[:2], 16, 8)
	return err == nil
}
