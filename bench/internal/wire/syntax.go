package wire

import (
	"bytes"
	"encoding/binary"
	"strconv"

	"github.com/fxamacker/cbor/v2"
	"github.com/tinylib/msgp/msgp"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
)

// syntax is as much of a serializer as an envelope needs. A reading method returns what follows
// the part it read, or nil if the input is malformed or nil, so one check ends a chain of them.
type syntax interface {
	openList(dst []byte, length int) []byte
	closeList(dst []byte) []byte
	appendUint(dst []byte, value uint64) []byte
	appendURI(dst []byte, uri string) []byte
	appendRaw(dst, value []byte) []byte

	// enterList returns the elements of the list that ends data.
	enterList(data []byte) []byte
	cutUint(data []byte) (uint64, []byte)
	skipContainer(data []byte) []byte
}

func syntaxOf(format payload.Format) syntax {
	switch format {
	case payload.MessagePack:
		return msgpackSyntax{}
	case payload.CBOR:
		return cborSyntax{}
	}
	return jsonSyntax{}
}

type jsonSyntax struct{}

func separate(dst []byte) []byte {
	if len(dst) == 0 || dst[len(dst)-1] == '[' {
		return dst
	}
	return append(dst, ',')
}

func (jsonSyntax) openList(dst []byte, _ int) []byte { return append(separate(dst), '[') }
func (jsonSyntax) closeList(dst []byte) []byte       { return append(dst, ']') }
func (jsonSyntax) appendRaw(dst, v []byte) []byte    { return append(separate(dst), v...) }

func (jsonSyntax) appendUint(dst []byte, v uint64) []byte {
	return strconv.AppendUint(separate(dst), v, 10)
}

func (jsonSyntax) appendURI(dst []byte, uri string) []byte {
	return append(append(append(separate(dst), '"'), uri...), '"')
}

func (jsonSyntax) enterList(data []byte) []byte {
	if len(data) < 2 || data[0] != '[' {
		return nil
	}
	// Searching tolerates a router that adds a line end or empty keyword arguments.
	end := bytes.LastIndexByte(data, ']')
	if end < 0 {
		return nil
	}
	return data[1:end]
}

func (jsonSyntax) cutUint(data []byte) (uint64, []byte) {
	value, rest := cutDecimal(data)
	return value, skipComma(rest)
}

func (jsonSyntax) skipContainer(data []byte) []byte {
	depth, quoted := 0, false
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			if depth--; depth == 0 {
				return skipComma(data[i+1:])
			}
		}
	}
	return nil
}

func skipComma(data []byte) []byte {
	for len(data) > 0 && (data[0] == ',' || data[0] == ' ') {
		data = data[1:]
	}
	return data
}

func cutDecimal(data []byte) (value uint64, rest []byte) {
	digits := 0
	for ; digits < len(data) && data[digits]-'0' <= 9; digits++ {
		value = value*10 + uint64(data[digits]-'0')
	}
	if digits == 0 {
		return 0, nil
	}
	return value, data[digits:]
}

type msgpackSyntax struct{}

func (msgpackSyntax) openList(dst []byte, n int) []byte       { return append(dst, 0x90|byte(n)) }
func (msgpackSyntax) closeList(dst []byte) []byte             { return dst }
func (msgpackSyntax) appendRaw(dst, v []byte) []byte          { return append(dst, v...) }
func (msgpackSyntax) appendUint(dst []byte, v uint64) []byte  { return msgp.AppendUint64(dst, v) }
func (msgpackSyntax) appendURI(dst []byte, uri string) []byte { return msgp.AppendString(dst, uri) }

func (msgpackSyntax) enterList(data []byte) []byte {
	_, rest, err := msgp.ReadArrayHeaderBytes(data)
	return unlessFailed(rest, err)
}

func (msgpackSyntax) cutUint(data []byte) (uint64, []byte) {
	value, rest, err := msgp.ReadUint64Bytes(data)
	return value, unlessFailed(rest, err)
}

func (msgpackSyntax) skipContainer(data []byte) []byte { return unlessFailed(msgp.Skip(data)) }

func unlessFailed(rest []byte, err error) []byte {
	if err != nil {
		return nil
	}
	return rest
}

type cborSyntax struct{}

const (
	cborUint = 0x00
	cborText = 0x60
	cborList = 0x80
	cborMap  = 0xa0
)

func appendCBORHead(dst []byte, major byte, value uint64) []byte {
	switch {
	case value < 24:
		return append(dst, major|byte(value))
	case value < 1<<8:
		return append(dst, major|24, byte(value))
	case value < 1<<16:
		return binary.BigEndian.AppendUint16(append(dst, major|25), uint16(value))
	case value < 1<<32:
		return binary.BigEndian.AppendUint32(append(dst, major|26), uint32(value))
	}
	return binary.BigEndian.AppendUint64(append(dst, major|27), value)
}

func cutCBORHead(data []byte, major byte) (value uint64, rest []byte) {
	if len(data) == 0 || data[0]&0xe0 != major {
		return 0, nil
	}
	info := data[0] & 0x1f
	if info < 24 {
		return uint64(info), data[1:]
	}
	width := 1 << (info - 24)
	if width > 8 || len(data) <= width {
		return 0, nil
	}
	for _, b := range data[1 : 1+width] {
		value = value<<8 | uint64(b)
	}
	return value, data[1+width:]
}

func (cborSyntax) openList(dst []byte, n int) []byte      { return append(dst, cborList|byte(n)) }
func (cborSyntax) closeList(dst []byte) []byte            { return dst }
func (cborSyntax) appendRaw(dst, v []byte) []byte         { return append(dst, v...) }
func (cborSyntax) appendUint(dst []byte, v uint64) []byte { return appendCBORHead(dst, cborUint, v) }
func (cborSyntax) cutUint(data []byte) (uint64, []byte)   { return cutCBORHead(data, cborUint) }

func (cborSyntax) appendURI(dst []byte, uri string) []byte {
	return append(appendCBORHead(dst, cborText, uint64(len(uri))), uri...)
}

func (cborSyntax) enterList(data []byte) []byte {
	_, rest := cutCBORHead(data, cborList)
	return rest
}

func (cborSyntax) skipContainer(data []byte) []byte {
	if len(data) > 0 && (data[0] == cborMap || data[0] == cborList) {
		return data[1:]
	}
	return unlessFailed(cbor.UnmarshalFirst(data, new(cbor.RawMessage)))
}
