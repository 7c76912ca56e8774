package wamp

import (
	"bytes"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"unicode/utf8"
)

// writer appends values in one format.
type writer struct {
	out    []byte
	format Format
}

// open starts a list or dict whose size is known.
func (w *writer) open(kind Kind, count int) {
	switch {
	case w.format == MsgPack:
		w.out = appendMsgPackHeader(w.out, kind, count)
	case w.format == CBOR && kind == KindDict:
		w.out = appendCBORHead(w.out, cborDict, uint64(count))
	case w.format == CBOR:
		w.out = appendCBORHead(w.out, cborList, uint64(count))
	case kind == KindDict:
		w.out = append(w.out, '{')
	default:
		w.out = append(w.out, '[')
	}
}

// mark writes punctuation, which only JSON has.
func (w *writer) mark(c byte) {
	if w.format == JSON {
		w.out = append(w.out, c)
	}
}

func (w *writer) separate(index int) {
	if index > 0 {
		w.mark(',')
	}
}

func (w *writer) close(kind Kind) {
	if kind == KindDict {
		w.mark('}')
	} else {
		w.mark(']')
	}
}

func (w *writer) scalar(t *token) { w.out = appendScalar(w.out, w.format, t) }

func (w *writer) uint(n uint64) { w.scalar(&token{kind: KindInt, number: n}) }

// text repairs invalid UTF-8, which would make a receiver drop its connection.
func (w *writer) text(s string) {
	text := []byte(s)
	if !utf8.Valid(text) {
		text = bytes.ToValidUTF8(text, []byte("\uFFFD"))
	}
	w.scalar(&token{kind: KindString, bytes: text})
}

func (w *writer) raw(r Raw) {
	switch {
	case r.Absent():
		w.scalar(&token{kind: KindNull})
	case r.format == w.format:
		w.out = append(w.out, r.data...)
	default:
		w.convert(&reader{data: r.data, format: r.format})
	}
}

// convert copies one value from another format, token by token.
func (w *writer) convert(r *reader) {
	var t token
	if r.next(&t); t.kind != KindList && t.kind != KindDict {
		w.scalar(&t)
		return
	}
	start, declared, count := len(w.out), max(t.count, 0), 0
	w.open(t.kind, declared)
	body := len(w.out)
	for ; r.more(&t.count); count++ {
		w.separate(count)
		if t.kind == KindDict {
			w.convertKey(r)
		}
		w.convert(r)
	}
	w.close(t.kind)
	if count != declared && w.format != JSON {
		var room [9]byte
		header := writer{room[:0], w.format}
		header.open(t.kind, count)
		w.out = slices.Replace(w.out, start, body, header.out...)
	}
}

func (w *writer) convertKey(r *reader) {
	if w.format == JSON {
		w.out = append(appendJSONString(w.out, r.key()), ':')
		return
	}
	w.convert(r)
}

func (w *writer) value(v Value) {
	switch v := v.(type) {
	case nil:
		w.scalar(&token{kind: KindNull})
	case bool:
		w.scalar(&token{kind: KindBool, truth: v})
	case int:
		w.value(int64(v))
	case int64:
		t := intToken(v)
		w.scalar(&t)
	case uint64:
		w.uint(v)
	case ID:
		w.uint(uint64(v))
	case *big.Int:
		t := bigToken(v)
		w.scalar(&t)
	case float64:
		w.scalar(&token{kind: KindFloat, float: v})
	case string:
		w.text(v)
	case []byte:
		w.scalar(&token{kind: KindBytes, bytes: v})
	case Raw:
		w.raw(v)
	case List:
		writeList(w, v)
	case []string:
		writeList(w, v)
	case []ID:
		writeList(w, v)
	case []Raw:
		writeList(w, v)
	case Dict:
		w.dict(v)
	case Fields:
		w.fields(v)
	default:
		panic(fmt.Sprintf("wamp: %T is not a Value", v))
	}
}

func writeList[T any](w *writer, items []T) {
	w.open(KindList, len(items))
	for i, item := range items {
		w.separate(i)
		w.value(item)
	}
	w.close(KindList)
}

func (w *writer) dict(d Dict) {
	w.open(KindDict, len(d))
	if len(d) > 0 {
		for i, key := range slices.Sorted(maps.Keys(d)) {
			w.member(i, key, d[key])
		}
	}
	w.close(KindDict)
}

func (w *writer) fields(fields Fields) {
	w.open(KindDict, len(fields))
	for i, field := range fields {
		w.member(i, field.Key, field.Value)
	}
	w.close(KindDict)
}

func (w *writer) member(index int, key string, v Value) {
	w.separate(index)
	w.text(key)
	w.mark(':')
	w.value(v)
}
