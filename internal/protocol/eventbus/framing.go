package eventbus

import (
	"encoding/binary"
	"errors"
)

// ErrTooLarge reports a message above the splitter's limit. No more can be read after it.
var ErrTooLarge = errors.New("the message is too large")

const prefixSize = 4

// Splitter cuts the bytes of a TCP connection into messages. The first byte decides
// whether each has a length before it, or they are JSON values back to back.
type Splitter struct {
	// Limit is the largest message, in bytes.
	Limit int

	started, stream bool
	// partial is the start of a message that is still arriving.
	partial []byte

	prefix     [prefixSize]byte
	prefixRead int

	depth                      int
	inValue, inString, escaped bool
}

// IsStream reports whether the connection has turned out to carry bare JSON values.
func (s *Splitter) IsStream() bool { return s.stream }

// Next consumes data up to the end of the next message. The message is nil if data ends
// first; otherwise it is a copy, which the caller may keep.
func (s *Splitter) Next(data []byte) (message, rest []byte, err error) {
	if len(data) == 0 {
		return nil, nil, nil
	}
	if !s.started {
		s.started, s.stream = true, opens(data[0]) || isSpace(data[0])
	}
	if s.stream {
		return s.nextValue(data)
	}
	n := copy(s.prefix[s.prefixRead:], data)
	if s.prefixRead, data = s.prefixRead+n, data[n:]; s.prefixRead < prefixSize {
		return nil, nil, nil
	}
	size := int64(binary.BigEndian.Uint32(s.prefix[:]))
	if size > int64(s.Limit) {
		return nil, nil, ErrTooLarge
	}
	missing := int(size) - len(s.partial)
	if len(data) < missing {
		// Memory follows what has arrived, not what was announced.
		s.partial = append(s.partial, data...)
		return nil, nil, nil
	}
	s.prefixRead = 0
	return s.complete(data[:missing]), data[missing:], nil
}

func (s *Splitter) complete(last []byte) (message []byte) {
	if message, s.partial = s.partial, nil; message == nil {
		message = make([]byte, len(last))
		copy(message, last)
		return message
	}
	return append(message, last...)
}

func (s *Splitter) nextValue(data []byte) (message, rest []byte, err error) {
	for !s.inValue && len(data) > 0 && isSpace(data[0]) {
		data = data[1:]
	}
	end, ends := s.scan(data)
	if len(s.partial)+end > s.Limit {
		return nil, nil, ErrTooLarge
	}
	if !ends {
		s.partial = append(s.partial, data...)
		return nil, nil, nil
	}
	s.depth, s.inValue, s.inString, s.escaped = 0, false, false, false
	return s.complete(data[:end]), data[end:], nil
}

// scan finds where a value ends, without judging it. So that bad input does not swallow
// what follows, a line break ends an open string, and text outside any brackets ends at
// a line break or the next opening bracket.
func (s *Splitter) scan(data []byte) (end int, ends bool) {
	for at, c := range data {
		switch {
		case c == '\n' && (s.inString || s.depth == 0):
			return at, true
		case s.escaped:
			s.escaped = false
		case s.inString:
			s.escaped, s.inString = c == '\\', c != '"'
		case c == '"':
			s.inString = true
		case opens(c):
			if s.depth == 0 && s.inValue {
				return at, true
			}
			s.depth++
		case (c == '}' || c == ']') && s.depth > 0:
			if s.depth--; s.depth == 0 {
				return at + 1, true
			}
		}
		s.inValue = true
	}
	return len(data), false
}

func opens(c byte) bool { return c == '{' || c == '[' }

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }

// AppendFrame appends the output after its length.
func (o *Output) AppendFrame(dst []byte) []byte {
	start := len(dst)
	dst = o.Append(append(dst, 0, 0, 0, 0), false)
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-prefixSize))
	return dst
}

// AppendLine appends the output with no line break in it. A body is passed on as its
// sender wrote it, and in checked JSON a line break can only be white space.
func (o *Output) AppendLine(dst []byte) []byte {
	start := len(dst)
	dst = o.Append(dst, false)
	blankLineBreaks(dst[start:])
	return dst
}

// AppendEvent appends the output as a server-sent event, named by a delivery's address.
func (o *Output) AppendEvent(dst []byte) []byte {
	if o.Kind == Delivery {
		start := len(dst)
		dst = append(append(dst, "event: "...), o.Address...)
		blankLineBreaks(dst[start:])
		dst = append(dst, '\n')
	}
	return append(o.AppendLine(append(dst, "data: "...)), "\n\n"...)
}

func blankLineBreaks(text []byte) {
	for i, c := range text {
		if c == '\n' || c == '\r' {
			text[i] = ' '
		}
	}
}
