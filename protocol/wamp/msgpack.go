package wamp

import (
	"encoding/binary"
	"math"
	"math/big"
	"time"
	"unicode/utf8"

	"github.com/tinylib/msgp/msgp"
)

// MessagePack is written with msgp. It is read here because msgp's Skip checks
// neither UTF-8 nor a chosen depth, so it would need a second pass.

// msgPackHead reads the marker at data[at] and the length or value that follows
// it. For strings, binary data and extensions, argument is the size of the body.
func msgPackHead(data []byte, at int) (kind Kind, argument uint64, next int) {
	if at >= len(data) {
		return KindAbsent, 0, faultTruncated
	}
	marker := data[at]
	at++
	var width int
	switch {
	case marker < 0x80 || marker >= 0xe0:
		return KindInt, uint64(marker), at
	case marker < 0x90:
		return KindDict, uint64(marker & 0x0f), at
	case marker < 0xa0:
		return KindList, uint64(marker & 0x0f), at
	case marker < 0xc0:
		return KindString, uint64(marker & 0x1f), at
	case marker == 0xc0:
		return KindNull, 0, at
	case marker == 0xc1:
		return KindAbsent, 0, faultSyntax
	case marker <= 0xc3:
		return KindBool, uint64(marker & 1), at
	case marker <= 0xc6:
		kind, width = KindBytes, 1<<(marker-0xc4)
	case marker <= 0xc9:
		kind, width = kindExtension, 1<<(marker-0xc7)
	case marker <= 0xcb:
		kind, width = KindFloat, 4<<(marker-0xca)
	case marker <= 0xd3:
		kind, width = KindInt, 1<<(marker&3)
	case marker <= 0xd8:
		return kindExtension, 1<<(marker-0xd4) + 1, at
	case marker <= 0xdb:
		kind, width = KindString, 1<<(marker-0xd9)
	case marker <= 0xdd:
		kind, width = KindList, 2<<(marker-0xdc)
	default:
		kind, width = KindDict, 2<<(marker-0xde)
	}
	if len(data)-at < width {
		return KindAbsent, 0, faultTruncated
	}
	argument = bigEndian(data[at : at+width])
	if kind == kindExtension {
		argument++ // its type byte
	}
	return kind, argument, at + width
}

// kindExtension never leaves this file.
const kindExtension = KindDict + 1

func bigEndian(data []byte) (n uint64) {
	for _, b := range data {
		n = n<<8 | uint64(b)
	}
	return n
}

func skipMsgPack(data []byte, at, depth int) int {
	kind, argument, at := msgPackHead(data, at)
	switch kind {
	case KindString, KindBytes, kindExtension:
		return skipBody(data, at, argument, kind == KindString)
	case KindList, KindDict:
		if depth == 0 {
			return faultDepth
		}
		return skipItems(MsgPack, data, at, argument, kind == KindDict, depth)
	}
	return at
}

// skipKey interprets the scan of a key at depth 0, where any container is too deep.
func skipKey(end int) int {
	if end == faultDepth {
		return faultKey
	}
	return end
}

func skipBody(data []byte, at int, size uint64, isText bool) int {
	if size > uint64(len(data)-at) {
		return faultTruncated
	}
	end := at + int(size)
	if isText && !utf8.Valid(data[at:end]) {
		return faultUTF8
	}
	return end
}

func (r *reader) nextMsgPack(t *token) {
	start := r.at
	marker := r.data[start]
	kind, argument, at := msgPackHead(r.data, start)
	*t, r.at = token{kind: kind}, at
	switch kind {
	case KindBool:
		t.truth = argument == 1
	case KindInt:
		t.number = argument
		if marker >= 0xd0 {
			unused := 64 - 8*max(1, at-start-1)
			*t = intToken(int64(argument<<unused) >> unused)
		}
	case KindFloat:
		if t.float = math.Float64frombits(argument); marker == 0xca {
			t.float = float64(math.Float32frombits(uint32(argument)))
		}
	case KindString, KindBytes, kindExtension:
		r.at += int(argument)
		if t.bytes = r.data[at:r.at]; kind == kindExtension {
			*t = extensionToken(int8(t.bytes[0]), t.bytes[1:])
		}
	case KindList, KindDict:
		t.count = int(argument)
	}
}

// extensionToken gives an extension the nearest form that other serializers have.
func extensionToken(extension int8, body []byte) token {
	const timestamp, undefined = -1, 0
	var when time.Time
	switch {
	case extension == undefined && len(body) == 1 && body[0] == 0: // JavaScript's undefined
		return token{kind: KindNull}
	case extension == timestamp && len(body) == 4:
		when = time.Unix(int64(binary.BigEndian.Uint32(body)), 0)
	case extension == timestamp && len(body) == 8:
		packed := binary.BigEndian.Uint64(body)
		when = time.Unix(int64(packed&(1<<34-1)), int64(packed>>34))
	case extension == timestamp && len(body) == 12:
		when = time.Unix(int64(binary.BigEndian.Uint64(body[4:])), int64(binary.BigEndian.Uint32(body)))
	default:
		return token{kind: KindBytes, bytes: body}
	}
	return token{kind: KindString, bytes: when.UTC().AppendFormat(nil, time.RFC3339Nano)}
}

func appendMsgPackScalar(dst []byte, t *token) []byte {
	switch t.kind {
	case KindBool:
		return msgp.AppendBool(dst, t.truth)
	case KindInt:
		if t.big != nil {
			nearest, _ := new(big.Float).SetInt(t.big).Float64()
			return msgp.AppendFloat64(dst, nearest)
		}
		if t.negative {
			return msgp.AppendInt64(dst, ^int64(t.number))
		}
		return msgp.AppendUint64(dst, t.number)
	case KindFloat:
		return msgp.AppendFloat64(dst, t.float)
	case KindString:
		return msgp.AppendStringFromBytes(dst, t.bytes)
	case KindBytes:
		return msgp.AppendBytes(dst, t.bytes)
	default:
		return msgp.AppendNil(dst)
	}
}

func appendMsgPackHeader(dst []byte, kind Kind, count int) []byte {
	if kind == KindDict {
		return msgp.AppendMapHeader(dst, uint32(count))
	}
	return msgp.AppendArrayHeader(dst, uint32(count))
}
