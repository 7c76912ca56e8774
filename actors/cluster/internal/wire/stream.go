// Package wire is what two nodes say to each other: records, in a stream of bytes
// that stays whole and in order over a transport that may drop or repeat frames.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Version opens every frame and announcement. It changes only when a node of the
// previous version could not follow: records may gain kinds, and fields at their end,
// without it.
const Version = 1

const (
	// maxFrameData is far below the 1 MB that a NATS server accepts by default.
	maxFrameData = 256 << 10
	// window is how much may be sent and not yet acknowledged.
	window = 4 << 20
	// maxUnread is how far a reader may fall behind before frames are refused.
	maxUnread = 16 << 20
)

const (
	flagHeard = 1 << iota
	flagGap
)

// Frame is one NATS message of a link.
type Frame struct {
	// Epoch counts the times that the link has started afresh.
	Epoch uint64
	// Heard says that the sender has lately had a frame from the receiver.
	Heard bool

	// gap asks for everything from received on to be sent again.
	gap              bool
	offset, received uint64
	data             []byte
}

var errShortFrame = errors.New("the frame is cut short")

// ParseFrame reads a frame, which then refers to data.
func ParseFrame(data []byte) (Frame, error) {
	const headerSize = 2 + 3*8
	if len(data) > 0 && data[0] != Version {
		return Frame{}, fmt.Errorf("the frame has version %d, and this node speaks %d", data[0], Version)
	}
	if len(data) < headerSize {
		return Frame{}, errShortFrame
	}
	number := func(i int) uint64 { return binary.BigEndian.Uint64(data[2+8*i:]) }
	return Frame{
		Heard: data[1]&flagHeard != 0, gap: data[1]&flagGap != 0,
		Epoch: number(0), offset: number(1), received: number(2), data: data[headerSize:],
	}, nil
}

func (f Frame) encode() []byte {
	out := append(make([]byte, 0, 32+len(f.data)), Version, 0)
	if f.Heard {
		out[1] |= flagHeard
	}
	if f.gap {
		out[1] |= flagGap
	}
	for _, number := range [...]uint64{f.Epoch, f.offset, f.received} {
		out = binary.BigEndian.AppendUint64(out, number)
	}
	return append(out, f.data...)
}

// Stream is one end of a link. Bytes are numbered, kept until they are acknowledged
// and sent again when the other end finds a gap.
type Stream struct {
	Epoch uint64
	// Repairs counts the times that the other end has reported a gap.
	Repairs uint64

	// out[head:] holds the bytes from acknowledged on.
	out                []byte
	head               int
	acknowledged, sent uint64

	in                 []byte
	received, reported uint64
	// gapReported keeps each of the frames behind a gap from asking again.
	gap, gapReported bool

	codec codec
}

// Write queues a record.
func (s *Stream) Write(r Record) { s.out = s.codec.encode(s.out, r) }

// Unacknowledged is how many bytes are kept for the other end.
func (s *Stream) Unacknowledged() int { return len(s.out) - s.head }

// Flush sends what the window allows, and any acknowledgement that is due. With
// beat set it sends at least one frame, by which a loss at the very end is found.
func (s *Stream) Flush(heard, beat bool, send func(frame []byte)) {
	if beat {
		s.gapReported = false
	}
	for due := beat || s.gap || s.received-s.reported >= maxFrameData; ; due = false {
		inFlight := int(s.sent - s.acknowledged)
		size := 0
		if heard {
			size = min(s.Unacknowledged()-inFlight, window-inFlight, maxFrameData)
		}
		if size == 0 && !due {
			return
		}
		send(Frame{s.Epoch, heard, s.gap, s.sent, s.received, s.out[s.head+inFlight:][:size]}.encode())
		s.sent, s.reported, s.gap = s.sent+uint64(size), s.received, false
	}
}

// Accept takes a frame of the stream's epoch. Its error means that the two ends
// disagree on what was sent.
func (s *Stream) Accept(f Frame) error {
	if f.received > s.acknowledged {
		if f.received-s.acknowledged > uint64(s.Unacknowledged()) {
			return errors.New("the other node acknowledges more than it was sent")
		}
		s.acknowledge(f.received)
	}
	if f.gap && f.received == s.acknowledged && s.sent > s.acknowledged {
		s.sent = s.acknowledged
		s.Repairs++
	}
	switch end := f.offset + uint64(len(f.data)); {
	case s.behind():
		// Not acknowledging fills the sender's window. What it sends is asked for again.
	case f.offset > s.received:
		s.gap, s.gapReported = s.gap || !s.gapReported, true
	case end > s.received:
		if fresh := f.data[s.received-f.offset:]; len(s.in) == 0 {
			s.in = fresh
		} else {
			s.in = append(s.in, fresh...)
		}
		s.received, s.gapReported = end, false
	}
	return nil
}

func (s *Stream) behind() bool {
	_, _, whole := cutRecord(s.in)
	return whole && len(s.in) > maxUnread
}

func (s *Stream) acknowledge(received uint64) {
	s.head += int(received - s.acknowledged)
	s.acknowledged, s.sent = received, max(s.sent, received)
	switch left := s.Unacknowledged(); {
	case left == 0 && cap(s.out) > 2*window:
		s.out, s.head = nil, 0
	case left <= s.head:
		s.out, s.head = s.out[:copy(s.out, s.out[s.head:])], 0
	}
}

// Read returns the next record, or nil if none has arrived whole. An Invoke or Answer
// lasts until the next Read. Kinds that a later version added are passed over.
func (s *Stream) Read() (Record, error) {
	for {
		body, rest, whole := cutRecord(s.in)
		if !whole {
			s.codec = codec{} // an idle link should not keep its last payload
			return nil, nil
		}
		if s.in = rest; len(rest) == 0 {
			s.in = nil
		}
		if r, err := s.codec.decode(body); r != nil || err != nil {
			return r, err
		}
	}
}

const lengthSize = 4

func cutRecord(in []byte) (body, rest []byte, whole bool) {
	if len(in) < lengthSize {
		return nil, nil, false
	}
	length := uint64(binary.BigEndian.Uint32(in))
	if in = in[lengthSize:]; length > uint64(len(in)) {
		return nil, nil, false
	}
	return in[:length:length], in[length:], true
}
