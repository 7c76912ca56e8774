package wamp

import (
	"bytes"
	"math"
)

// Value is data of no fixed shape. Decoding yields nil, bool, int64, uint64 (only
// above the range of int64), *big.Int (only outside both), float64, string, []byte,
// List or Dict. Encoding also takes int, ID, Raw, Fields, []string, []ID and []Raw.
type Value = any

// List is a sequence of values.
type List = []Value

// Dict maps names to values. It is encoded in the order of its keys.
type Dict = map[string]Value

// Fields is a dict that is encoded in the order given.
type Fields []Field

// Field is one entry of Fields.
type Field struct {
	Key   string
	Value Value
}

// AsInt reads a whole number, in whichever numeric type a client sent it.
func AsInt(v Value) (int64, bool) {
	switch v := v.(type) {
	case int64:
		return v, true
	case int:
		return int64(v), true
	case uint64:
		return int64(v), v <= math.MaxInt64
	case ID:
		return int64(v), v <= math.MaxInt64
	case float64:
		if v == math.Trunc(v) && math.Abs(v) <= float64(MaxID) {
			return int64(v), true
		}
	}
	return 0, false
}

// AsID reads a whole number in the range of IDs.
func AsID(v Value) (ID, bool) {
	n, ok := AsInt(v)
	return ID(n), ok && n >= 1 && ID(n) <= MaxID
}

// value builds the next value, spending one of budget on each part of it. It
// stops early, leaving budget negative, when that runs out.
func (r *reader) value(budget *int) Value {
	if *budget--; *budget < 0 {
		return nil
	}
	var t token
	switch r.next(&t); t.kind {
	case KindBool:
		return t.truth
	case KindInt:
		return t.integer()
	case KindFloat:
		return t.float
	case KindString:
		return string(t.bytes)
	case KindBytes:
		return bytes.Clone(t.bytes)
	case KindList:
		list := List{}
		for *budget >= 0 && r.more(&t.count) {
			list = append(list, r.value(budget))
		}
		return list
	case KindDict:
		dict := Dict{}
		for *budget >= 0 && r.more(&t.count) {
			*budget -= dictEntryCost
			key := string(r.key())
			dict[key] = r.value(budget)
		}
		return dict
	default:
		return nil
	}
}

// dictEntryCost reflects how much more memory a map takes than a list.
const dictEntryCost = 4

func (t *token) integer() Value {
	switch {
	case t.big != nil:
		return t.big
	case t.negative:
		return ^int64(t.number)
	case t.number > math.MaxInt64:
		return t.number
	default:
		return int64(t.number)
	}
}

// Footprint estimates the memory that a value holds, in bytes.
func Footprint(v Value) int {
	const word, dictEntry = 16, 64
	size := word
	switch v := v.(type) {
	case string:
		size += len(v)
	case []byte:
		size += len(v)
	case Raw:
		size += len(v.data)
	case List:
		for _, item := range v {
			size += Footprint(item)
		}
	case Dict:
		for key, item := range v {
			size += dictEntry + len(key) + Footprint(item)
		}
	}
	return size
}
