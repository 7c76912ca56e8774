package wamp

import (
	"encoding/binary"
	"math/bits"
	"unicode/utf8"
)

// The JSON scanner is our own because checking arguments is the largest cost of
// routing a message in user space; bench/codec compares it with the libraries.

func skipSpace(data []byte, at int) int {
	for at < len(data) && data[at] <= ' ' && (data[at] == ' ' || data[at] == '\n' || data[at] == '\r' || data[at] == '\t') {
		at++
	}
	return at
}

func skipJSON(data []byte, at, depth int) int {
	if at >= len(data) {
		return faultTruncated
	}
	switch data[at] {
	case '"':
		return skipJSONString(data, at+1)
	case '[':
		return skipJSONContainer(data, at+1, depth, ']')
	case '{':
		return skipJSONContainer(data, at+1, depth, '}')
	case 't':
		return skipWord(data, at, "true")
	case 'f':
		return skipWord(data, at, "false")
	case 'n':
		return skipWord(data, at, "null")
	default:
		return skipJSONNumber(data, at)
	}
}

func skipJSONContainer(data []byte, at, depth int, closer byte) int {
	if depth == 0 {
		return faultDepth
	}
	if at = skipSpace(data, at); at < len(data) && data[at] == closer {
		return at + 1
	}
	for {
		if closer == '}' {
			if at >= len(data) || data[at] != '"' {
				return unexpected(data, at)
			}
			if at = skipJSONString(data, at+1); at < 0 {
				return at
			}
			if at = skipSpace(data, at); at >= len(data) || data[at] != ':' {
				return unexpected(data, at)
			}
			at = skipSpace(data, at+1)
		}
		if at = skipJSON(data, at, depth-1); at < 0 {
			return at
		}
		switch at = skipSpace(data, at); {
		case at >= len(data):
			return faultTruncated
		case data[at] == closer:
			return at + 1
		case data[at] != ',':
			return faultSyntax
		}
		at = skipSpace(data, at+1)
	}
}

func unexpected(data []byte, at int) fault {
	if at >= len(data) {
		return faultTruncated
	}
	return faultSyntax
}

func skipWord(data []byte, at int, word string) int {
	if len(data)-at < len(word) || string(data[at:at+len(word)]) != word {
		return faultSyntax
	}
	return at + len(word)
}

// skipPlain steps, eight bytes at a time, over ASCII that stands for itself in a
// JSON string.
func skipPlain(data []byte, at int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	for ; at+8 <= len(data); at += 8 {
		word := binary.LittleEndian.Uint64(data[at:])
		// A borrow can mark later bytes falsely, but never the first marked one.
		marked := (word | (word - ones*' ') | ((word ^ ones*'"') - ones) | ((word ^ ones*'\\') - ones)) & highs
		if marked != 0 {
			return at + bits.TrailingZeros64(marked)/8
		}
	}
	for at < len(data) && data[at] >= ' ' && data[at] < utf8.RuneSelf && data[at] != '"' && data[at] != '\\' {
		at++
	}
	return at
}

// skipJSONString starts just after the opening quote.
func skipJSONString(data []byte, at int) int {
	for {
		if at = skipPlain(data, at); at >= len(data) {
			return faultTruncated
		}
		switch c := data[at]; {
		case c == '"':
			return at + 1
		case c == '\\':
			if at = skipEscape(data, at+1); at < 0 {
				return at
			}
		case c < ' ':
			return faultSyntax
		default:
			start := at
			for at < len(data) && data[at] >= utf8.RuneSelf {
				at++
			}
			if !utf8.Valid(data[start:at]) {
				return faultUTF8
			}
		}
	}
}

func skipEscape(data []byte, at int) int {
	if at >= len(data) {
		return faultTruncated
	}
	switch data[at] {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return at + 1
	case 'u':
		if len(data)-at < 5 {
			return faultTruncated
		}
		if hex4(data[at+1:]) >= 0 {
			return at + 5
		}
	}
	return faultSyntax
}

// hex4 reads four hexadecimal digits, or returns -1.
func hex4(data []byte) rune {
	var r rune
	for _, c := range data[:4] {
		switch lower := c | 0x20; {
		case c >= '0' && c <= '9':
			r = r<<4 | rune(c-'0')
		case lower >= 'a' && lower <= 'f':
			r = r<<4 | rune(lower-'a'+10)
		default:
			return -1
		}
	}
	return r
}

func skipJSONNumber(data []byte, at int) int {
	if data[at] == '-' {
		at++
	}
	if at < len(data) && data[at] == '0' {
		at++
	} else if at = skipDigits(data, at); at < 0 {
		return at
	}
	if at < len(data) && data[at] == '.' {
		if at = skipDigits(data, at+1); at < 0 {
			return at
		}
	}
	if at < len(data) && data[at]|0x20 == 'e' {
		if at++; at < len(data) && (data[at] == '+' || data[at] == '-') {
			at++
		}
		return skipDigits(data, at)
	}
	return at
}

func skipDigits(data []byte, at int) int {
	start := at
	for at < len(data) && data[at]-'0' <= 9 {
		at++
	}
	if at == start {
		return unexpected(data, at)
	}
	return at
}
