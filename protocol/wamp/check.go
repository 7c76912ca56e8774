package wamp

import (
	"errors"
	"fmt"
	"math"
)

// DefaultMaxDepth is the usual limit on nested lists and dicts.
const DefaultMaxDepth = 128

// unlimited is the depth to allow when stepping over bytes already checked.
const unlimited = math.MaxInt32

// ErrTooDeep reports lists and dicts nested past the limit.
var ErrTooDeep = errors.New("nested too deeply")

// fault is why a scan stopped. The scanners return it in place of a position, so
// that their recursion passes one integer.
type fault = int

const (
	faultTruncated fault = -1 - iota
	faultSyntax
	faultUTF8
	faultDepth
	faultKey
	faultTrailing
)

func faultError(f fault, format Format, maxDepth int) error {
	switch f {
	case faultTruncated:
		return fmt.Errorf("invalid %s: it ends in the middle of a value", format)
	case faultUTF8:
		return fmt.Errorf("invalid %s: a string is not UTF-8", format)
	case faultDepth:
		return fmt.Errorf("%w: the limit is %d levels", ErrTooDeep, maxDepth)
	case faultKey:
		return fmt.Errorf("invalid %s: a dict key is itself a list or dict", format)
	case faultTrailing:
		return fmt.Errorf("invalid %s: more data follows the value", format)
	default:
		return fmt.Errorf("invalid %s: syntax error", format)
	}
}

// skip checks the value that starts at data[at] and returns where it ends, or a
// fault. It allocates nothing, whatever sizes the data declares.
func skip(format Format, data []byte, at, depth int) int {
	switch format {
	case JSON:
		return skipJSON(data, at, depth)
	case MsgPack:
		return skipMsgPack(data, at, depth)
	default:
		return skipCBOR(data, at, depth)
	}
}

// Check verifies that data is exactly one well-formed value. The result refers
// to data, which must not change afterwards.
func Check(format Format, data []byte, maxDepth int) (Raw, error) {
	start := skipBlanks(format, data, 0)
	end := skip(format, data, start, maxDepth)
	if end < 0 {
		return Raw{}, faultError(end, format, maxDepth)
	}
	if skipBlanks(format, data, end) != len(data) {
		return Raw{}, faultError(faultTrailing, format, maxDepth)
	}
	return Raw{data[start:end:end], format}, nil
}

func skipBlanks(format Format, data []byte, at int) int {
	if format == JSON {
		return skipSpace(data, at)
	}
	return at
}
