package rawsocket

import (
	"bytes"
	"slices"
	"testing"
)

// Whatever the reads' size, the frames are exactly the input, up to the first bad one.
func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x01\x00\x00\x02hi\x00\x00\x00\x00\x00\x00\x00\x03[1]\x02\x00"), uint8(2))
	f.Add([]byte("\x00\x00\x00\x01a\x08\x00\x00\x00"), uint8(0))
	f.Add([]byte("\x03\x00\x00\x00"), uint8(9))
	f.Fuzz(func(t *testing.T, input []byte, readSize uint8) {
		const limit = 64
		r, accepted, refused := frameReader{maxIn: limit}, []byte(nil), false
		for data := range slices.Chunk(input, int(readSize)+1) {
			for len(data) > 0 && !refused {
				rest, whole, refusal := r.read(data)
				if data, refused = rest, refusal != nil; whole {
					payload := r.take()
					accepted = append(append(accepted, r.kind(), 0, 0, byte(len(payload))), payload...)
				}
			}
		}
		left, isPrefix := bytes.CutPrefix(input, accepted)
		hasHeader := len(left) >= headerSize
		bad := hasHeader && (left[0] > framePong || left[1] != 0 || left[2] != 0 || left[3] > limit)
		if !isPrefix || refused != bad || hasHeader && !bad && len(left) >= headerSize+int(left[3]) {
			t.Fatalf("read %q, refused: %t, left %q", accepted, refused, left)
		}
	})
}
