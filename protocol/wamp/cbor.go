package wamp

import (
	"encoding/binary"
	"math"
	"math/big"

	"github.com/x448/float16"
)

// CBOR is read and written here because fxamacker/cbor converts only through Go
// values; bench/codec shows the cost, and the fuzz targets use it as the reference.

const (
	cborUnsigned byte = iota << 5
	cborNegative
	cborBytes
	cborText
	cborList
	cborDict
	cborTag
	cborSimple

	cborMajorMask  = 0xe0
	cborIndefinite = 31
	cborFalse      = 0xf4
	cborTrue       = 0xf5
	cborNull       = 0xf6
	cborLongSimple = 0xf8
	cborFloat16    = 0xf9
	cborFloat32    = 0xfa
	cborFloat64    = 0xfb
	cborBreak      = 0xff

	tagBigUnsigned = 2
	tagBigNegative = 3
)

func cborHead(data []byte, at int) (initial byte, argument uint64, next int) {
	if at >= len(data) {
		return 0, 0, faultTruncated
	}
	initial = data[at]
	at++
	switch info := initial &^ cborMajorMask; {
	case info < 24:
		return initial, uint64(info), at
	case info < 28:
		width := 1 << (info - 24)
		if len(data)-at < width {
			return 0, 0, faultTruncated
		}
		return initial, bigEndian(data[at : at+width]), at + width
	case info == cborIndefinite && initial >= cborBytes && initial < cborTag:
		return initial, 0, at
	default:
		return 0, 0, faultSyntax
	}
}

func indefinite(initial byte) bool { return initial&^cborMajorMask == cborIndefinite }

func skipCBOR(data []byte, at, depth int) int {
	initial, argument, at := cborHead(data, at)
	// Receivers recurse on tags, so a chain of them counts as nesting.
	for tags := 0; initial&cborMajorMask == cborTag; tags++ {
		if tags > depth {
			return faultDepth
		}
		initial, argument, at = cborHead(data, at)
	}
	switch major := initial & cborMajorMask; major {
	case cborBytes, cborText:
		if indefinite(initial) {
			return skipCBORChunks(data, at, major)
		}
		return skipBody(data, at, argument, major == cborText)
	case cborList, cborDict:
		if depth == 0 {
			return faultDepth
		}
		if !indefinite(initial) {
			return skipItems(CBOR, data, at, argument, major == cborDict, depth)
		}
		for at >= 0 {
			if at < len(data) && data[at] == cborBreak {
				return at + 1
			}
			if major == cborDict {
				if at = skipKey(skipCBOR(data, at, 0)); at < 0 {
					break
				}
			}
			at = skipCBOR(data, at, depth-1)
		}
	case cborSimple:
		if initial == cborLongSimple && argument < 32 {
			return faultSyntax
		}
	}
	return at
}

func skipCBORChunks(data []byte, at int, major byte) int {
	for at >= 0 {
		if at < len(data) && data[at] == cborBreak {
			return at + 1
		}
		initial, size, next := cborHead(data, at)
		if next < 0 {
			return next
		}
		if initial&cborMajorMask != major || indefinite(initial) {
			return faultSyntax
		}
		at = skipBody(data, next, size, major == cborText)
	}
	return at
}

// nextCBOR drops tags and keeps their content, except that bignums become integers.
func (r *reader) nextCBOR(t *token) {
	var tag, argument uint64
	initial := cborTag
	for initial&cborMajorMask == cborTag {
		tag = argument
		initial, argument, r.at = cborHead(r.data, r.at)
	}
	switch initial & cborMajorMask {
	case cborUnsigned:
		*t = token{kind: KindInt, number: argument}
	case cborNegative:
		if *t = (token{kind: KindInt, number: argument, negative: true}); argument > math.MaxInt64 {
			n := new(big.Int).SetUint64(argument)
			*t = bigToken(n.Not(n))
		}
	case cborText:
		*t = token{kind: KindString, bytes: r.cborBody(initial, argument)}
	case cborBytes:
		*t = token{kind: KindBytes, bytes: r.cborBody(initial, argument)}
		if (tag == tagBigUnsigned || tag == tagBigNegative) && len(t.bytes) <= maxBigInt {
			n := new(big.Int).SetBytes(t.bytes)
			if tag == tagBigNegative {
				n.Not(n)
			}
			*t = bigToken(n)
		}
	case cborList:
		*t = token{kind: KindList, count: cborCount(initial, argument)}
	case cborDict:
		*t = token{kind: KindDict, count: cborCount(initial, argument)}
	default:
		*t = cborSimpleToken(initial, argument)
	}
}

func cborCount(initial byte, argument uint64) int {
	if indefinite(initial) {
		return untilCloser
	}
	return int(argument)
}

func (r *reader) cborBody(initial byte, size uint64) []byte {
	if !indefinite(initial) {
		r.at += int(size)
		return r.data[r.at-int(size) : r.at]
	}
	joined := []byte{}
	for r.data[r.at] != cborBreak {
		initial, size, r.at = cborHead(r.data, r.at)
		joined = append(joined, r.cborBody(initial, size)...)
	}
	r.at++
	return joined
}

func cborSimpleToken(initial byte, argument uint64) token {
	switch initial {
	case cborFalse, cborTrue:
		return token{kind: KindBool, truth: initial == cborTrue}
	case cborFloat16:
		return token{kind: KindFloat, float: float64(float16.Frombits(uint16(argument)).Float32())}
	case cborFloat32:
		return token{kind: KindFloat, float: float64(math.Float32frombits(uint32(argument)))}
	case cborFloat64:
		return token{kind: KindFloat, float: math.Float64frombits(argument)}
	default:
		return token{kind: KindNull}
	}
}

func appendCBORHead(dst []byte, major byte, argument uint64) []byte {
	switch {
	case argument < 24:
		return append(dst, major|byte(argument))
	case argument <= math.MaxUint8:
		return append(dst, major|24, byte(argument))
	case argument <= math.MaxUint16:
		return binary.BigEndian.AppendUint16(append(dst, major|25), uint16(argument))
	case argument <= math.MaxUint32:
		return binary.BigEndian.AppendUint32(append(dst, major|26), uint32(argument))
	default:
		return binary.BigEndian.AppendUint64(append(dst, major|27), argument)
	}
}

func appendCBORScalar(dst []byte, t *token) []byte {
	switch t.kind {
	case KindBool:
		if t.truth {
			return append(dst, cborTrue)
		}
		return append(dst, cborFalse)
	case KindInt:
		if t.big != nil {
			return appendCBORBig(dst, t.big)
		}
		if t.negative {
			return appendCBORHead(dst, cborNegative, t.number)
		}
		return appendCBORHead(dst, cborUnsigned, t.number)
	case KindFloat:
		return binary.BigEndian.AppendUint64(append(dst, cborFloat64), math.Float64bits(t.float))
	case KindString:
		return append(appendCBORHead(dst, cborText, uint64(len(t.bytes))), t.bytes...)
	case KindBytes:
		return append(appendCBORHead(dst, cborBytes, uint64(len(t.bytes))), t.bytes...)
	default:
		return append(dst, cborNull)
	}
}

func appendCBORBig(dst []byte, n *big.Int) []byte {
	tag := uint64(tagBigUnsigned)
	if n.Sign() < 0 {
		tag, n = tagBigNegative, new(big.Int).Not(n)
	}
	return appendCBORScalar(appendCBORHead(dst, cborTag, tag), &token{kind: KindBytes, bytes: n.Bytes()})
}
