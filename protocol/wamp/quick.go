package wamp

import "encoding/binary"

// quickTable describes, by their first byte, the values of a binary format that need
// no more than a glance: numbers, constants and short ASCII strings. They are most of
// any document.
type quickTable [256]quickEntry

type quickEntry struct {
	// size is the whole value's, or 0 if it needs the full check.
	size int
	// text marks the high bit of each of a string's bytes among those that follow.
	text [2]uint64
}

const quickText = 16

var quickMsgPack, quickCBOR = newQuickTables()

func newQuickTables() (msgPack, cbor *quickTable) {
	msgPack, cbor = new(quickTable), new(quickTable)
	for first := range 256 {
		probe := append([]byte{byte(first)}, make([]byte, quickText)...)
		switch kind, size, end := msgPackHead(probe, 0); {
		case kind == KindString && end == 1:
			msgPack[first] = quickString(size)
		case kind == KindNull, kind == KindBool, kind == KindInt, kind == KindFloat:
			msgPack[first].size = end
		}
		switch initial, size, end := cborHead(probe, 0); {
		case end < 0 || indefinite(initial) || initial == cborLongSimple:
		case initial&cborMajorMask == cborText && end == 1:
			cbor[first] = quickString(size)
		case initial < cborBytes || initial >= cborSimple:
			cbor[first].size = end
		}
	}
	return msgPack, cbor
}

func quickString(length uint64) (entry quickEntry) {
	if length <= quickText {
		entry.size = 1 + int(length)
		for i := range length {
			entry.text[i/8] |= 0x80 << (i % 8 * 8)
		}
	}
	return entry
}

// skip steps over at most count such values, and returns how many are left.
func (t *quickTable) skip(data []byte, at int, count uint64) (next int, left uint64) {
	for ; count > 0 && at < len(data)-quickText; count-- {
		window := data[at : at+1+quickText]
		entry := &t[window[0]]
		if entry.size == 0 || binary.LittleEndian.Uint64(window[1:])&entry.text[0]|binary.LittleEndian.Uint64(window[9:])&entry.text[1] != 0 {
			break
		}
		at += entry.size
	}
	return at, count
}

// skipItems checks the contents of a list or dict that declares its length.
func skipItems(format Format, data []byte, at int, count uint64, isDict bool, depth int) int {
	if count > uint64(len(data)-at) {
		count = uint64(len(data)-at) + 1 // still too many, but safe to double
	}
	if isDict {
		count *= 2
	}
	quick := quickMsgPack
	if format == CBOR {
		quick = quickCBOR
	}
	for ; at >= 0; count-- {
		if at, count = quick.skip(data, at, count); count == 0 {
			break
		}
		if isDict && count%2 == 0 {
			at = skipKey(skip(format, data, at, 0))
		} else {
			at = skip(format, data, at, depth-1)
		}
	}
	return at
}
