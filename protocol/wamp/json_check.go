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

// skipJSONContainer takes the usual forms of keys and values without a call, and
// leaves anything else to the functions that know every form.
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
			if end := skipShortPlain(data, at+1); end+1 < len(data) && data[end] == '"' && data[end+1] == ':' {
				at = end + 1
			} else if at = skipJSONString(data, end); at < 0 {
				return at
			} else if at = skipSpace(data, at); at >= len(data) || data[at] != ':' {
				return unexpected(data, at)
			}
			at = skipSpace(data, at+1)
		}
		switch {
		case at >= len(data):
			return faultTruncated
		case data[at] == '"':
			if at = skipShortPlain(data, at+1); at < len(data) && data[at] == '"' {
				at++
			} else {
				at = skipJSONString(data, at)
			}
		case data[at]-'0' <= 9:
			at = skipJSONNumber(data, at)
		default:
			at = skipJSON(data, at, depth-1)
		}
		if at < 0 {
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

// special marks, among eight bytes, the first that is not ASCII standing for itself in
// a JSON string. A borrow can mark later bytes falsely, but never an earlier one.
func special(word uint64) uint64 {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	return (word | (word - ones*' ') | ((word ^ ones*'"') - ones) | ((word ^ ones*'\\') - ones)) & highs
}

// skipShortPlain is one step of skipPlain, and small enough to be inlined.
func skipShortPlain(data []byte, at int) int {
	if at+8 > len(data) {
		return at
	}
	return at + bits.TrailingZeros64(special(binary.LittleEndian.Uint64(data[at:at+8])))>>3
}

// skipPlain steps over such ASCII, eight bytes at a time.
func skipPlain(data []byte, at int) int {
	for ; at+8 <= len(data); at += 8 {
		if marked := special(binary.LittleEndian.Uint64(data[at:])); marked != 0 {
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
		case c >= 0xc2 && c <= 0xdf && at+1 < len(data) && data[at+1]&0xc0 == 0x80:
			at += 2 // most alphabets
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
