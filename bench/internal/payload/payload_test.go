package payload

import (
	"bytes"
	"errors"
	"testing"
)

func TestOrderHasTheSizeAskedFor(t *testing.T) {
	for _, size := range []int{MinSize, 120, 170, 171, 172, 173, 174, 175, 1000, 65536} {
		if got := len(JSON.Encode(Order(size))); got != size {
			t.Errorf("asked for %d bytes, got %d", size, got)
		}
	}
}

func TestAnyChangedByteIsAViolation(t *testing.T) {
	for _, format := range []Format{JSON, MessagePack, CBOR} {
		template := NewTemplate(Order(300), format, false)
		sent := template.Stamper().Stamp(12, 345)
		if err := template.Checker().Expect(sent, 12, 345); err != nil {
			t.Errorf("%s: %v", format, err)
		}
		for at := range sent {
			changed := bytes.Clone(sent)
			changed[at] ^= 1
			for _, data := range [][]byte{changed, sent[:at]} {
				if err := template.Checker().Expect(data, 12, 345); !errors.Is(err, ErrViolation) {
					t.Errorf("%s, byte %d: %v", format, at, err)
				}
			}
		}
	}
}

func TestAnotherEncodingPassesOnlyWhereAllowed(t *testing.T) {
	strict, tolerant := NewTemplate(Order(120), JSON, false), NewTemplate(Order(120), JSON, true).Checker()
	for sequence := range uint64(3) {
		spaced := bytes.ReplaceAll(strict.Stamper().Stamp(1, sequence), []byte(`":`), []byte(`": `))
		if err := tolerant.Expect(spaced, 1, sequence); err != nil {
			t.Error(err)
		}
		if strict.Checker().Expect(spaced, 1, sequence) == nil {
			t.Error("other bytes passed a strict check")
		}
		if tolerant.Expect(bytes.Replace(spaced, []byte("250"), []byte("251"), 1), 1, sequence) == nil {
			t.Error("another value passed")
		}
	}
}
