// Package payload makes the objects that the benchmark sends and verifies those it receives.
// Each carries its sender and a sequence number at a fixed width, so checking one is a
// comparison of bytes.
package payload

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// ErrViolation marks a delivery that was altered, lost, repeated or out of order.
var ErrViolation = errors.New("delivery violation")

// MinSize is the size of the smallest order in JSON.
const MinSize = 104

// Both stamps keep ten decimal digits, or four bytes, for their first thousand million values.
const (
	sequenceBase = 1_000_000_000
	senderBase   = 3_000_000_000
	digits       = 10
)

// Order returns an object whose JSON form is exactly size bytes. A large one grows by line
// items, as real documents do, and not by one long string that would be cheap to scan.
func Order(size int) map[string]any {
	order := map[string]any{
		"account": uint64(senderBase), "seq": uint64(sequenceBase), "symbol": "ACME",
		"price": 1234.56, "qty": uint64(250), "open": true, "note": "",
	}
	var items []any
	for room := size - MinSize - len(`,"items":[]`); ; {
		n := uint64(len(items))
		item := map[string]any{"sku": fmt.Sprintf("BX-%05d", n), "name": "Schraube Ø6", "qty": n%90 + 1, "kg": 0.35}
		if room -= len(JSON.Encode(item)) + 1; room < 0 {
			break
		}
		items = append(items, item)
	}
	if items != nil {
		order["items"] = items
	}
	const phrase = "leave at the gate, "
	missing := max(size-len(JSON.Encode(order)), 0)
	order["note"] = strings.Repeat(phrase, missing/len(phrase)+1)[:missing]
	return order
}

// layout is an encoded payload and the offsets of its two stamps.
type layout struct {
	data             []byte
	sender, sequence int
	width            int
}

// locate finds the stamps in data, given their values. It fails if either is ambiguous.
func locate(format Format, data []byte, sender, sequence uint64) (layout, bool) {
	l := layout{data: data, width: 4}
	if format == JSON {
		l.width = digits
	}
	find := func(value uint64) int {
		stamp := make([]byte, l.width)
		put(stamp, value)
		if at := bytes.Index(data, stamp); at == bytes.LastIndex(data, stamp) {
			return at
		}
		return -1
	}
	l.sender, l.sequence = find(senderBase+sender), find(sequenceBase+sequence)
	return l, l.sender >= 0 && l.sequence >= 0 && max(l.sender-l.sequence, l.sequence-l.sender) >= l.width
}

func put(stamp []byte, value uint64) {
	if len(stamp) == digits {
		strconv.AppendUint(stamp[:0], value, 10)
		return
	}
	binary.BigEndian.PutUint32(stamp, uint32(value))
}

func get(stamp []byte, base uint64) (value uint64, ok bool) {
	if len(stamp) != digits {
		value = uint64(binary.BigEndian.Uint32(stamp))
		return value - base, value >= base
	}
	for _, c := range stamp {
		if c-'0' > 9 {
			return 0, false
		}
		value = value*10 + uint64(c-'0')
	}
	return value - base, value >= base
}

// match returns the stamps of data if all its other bytes are the layout's.
func (l *layout) match(data []byte) (sender, sequence uint64, ok bool) {
	first, second := min(l.sender, l.sequence), max(l.sender, l.sequence)
	if len(data) != len(l.data) ||
		!bytes.Equal(data[:first], l.data[:first]) ||
		!bytes.Equal(data[first+l.width:second], l.data[first+l.width:second]) ||
		!bytes.Equal(data[second+l.width:], l.data[second+l.width:]) {
		return 0, 0, false
	}
	sender, senderOK := get(data[l.sender:][:l.width], senderBase)
	sequence, sequenceOK := get(data[l.sequence:][:l.width], sequenceBase)
	return sender, sequence, senderOK && sequenceOK
}

// Template is a value that holds one Order, in one format. It may be shared.
type Template struct {
	Format    Format
	encoded   layout
	canonical layout
	reencoded bool
}

// NewTemplate encodes value. With reencoded, checkers accept any encoding of the same value,
// as they must where the server converts or rebuilds it; otherwise only the same bytes.
func NewTemplate(value map[string]any, format Format, reencoded bool) *Template {
	encoded, encodedOK := locate(format, format.Encode(value), 0, 0)
	canonical, canonicalOK := locate(JSON, JSON.Encode(value), 0, 0)
	if !encodedOK || !canonicalOK {
		panic("payload: the value does not hold exactly one order")
	}
	return &Template{Format: format, encoded: encoded, canonical: canonical, reencoded: reencoded}
}

// Stamper makes payloads, for one goroutine.
type Stamper struct{ layout }

// Stamper returns a new Stamper.
func (t *Template) Stamper() *Stamper {
	s := &Stamper{t.encoded}
	s.data = bytes.Clone(s.data)
	return s
}

// Stamp returns the payload with these stamps, valid until the next call.
func (s *Stamper) Stamp(sender, sequence uint64) []byte {
	put(s.data[s.sender:][:s.width], senderBase+sender)
	put(s.data[s.sequence:][:s.width], sequenceBase+sequence)
	return s.data
}

// Checker verifies payloads, for one goroutine.
type Checker struct {
	template *Template
	expected layout
}

// Checker returns a new Checker.
func (t *Template) Checker() *Checker { return &Checker{template: t, expected: t.encoded} }

// Read verifies all of data but its stamps, and returns those.
func (c *Checker) Read(data []byte) (sender, sequence uint64, err error) {
	sender, sequence, ok := c.expected.match(data)
	if !ok && c.template.reencoded {
		sender, sequence, ok = c.readReencoded(data)
	}
	if !ok {
		return 0, 0, fmt.Errorf("%w: altered payload of %d bytes: %.200q", ErrViolation, len(data), data)
	}
	return sender, sequence, nil
}

// readReencoded compares by value, then remembers the server's encoding so that the next
// delivery is a comparison of bytes again.
func (c *Checker) readReencoded(data []byte) (sender, sequence uint64, ok bool) {
	text, err := c.template.Format.ToJSON(data)
	if err != nil {
		return 0, 0, false
	}
	if sender, sequence, ok = c.template.canonical.match(text); ok {
		if learned, found := locate(c.template.Format, bytes.Clone(data), sender, sequence); found {
			c.expected = learned
		}
	}
	return sender, sequence, ok
}

// Expect verifies data and its stamps.
func (c *Checker) Expect(data []byte, sender, sequence uint64) error {
	gotSender, gotSequence, err := c.Read(data)
	if err != nil {
		return err
	}
	if gotSender != sender {
		return fmt.Errorf("%w: got a message of sender %d, not %d", ErrViolation, gotSender, sender)
	}
	return InOrder(gotSequence, sequence)
}

// InOrder reports a sequence number that is not the one due.
func InOrder(got, due uint64) error {
	switch {
	case got < due:
		return fmt.Errorf("%w: message %d came again when %d was due", ErrViolation, got, due)
	case got > due:
		return fmt.Errorf("%w: message %d came when %d was due: lost or out of order", ErrViolation, got, due)
	}
	return nil
}
