package websocket

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/actors/tree"
	"github.com/patchbay-router/patchbay/transports/socket"
)

// frameReader is the state of reading between two reads. Frames are parsed as their
// bytes are pushed in, so a peer that sends half of one holds up nobody. gobwas/ws's
// own reader pulls from a blocking io.Reader; its rules and its cipher are used here.
type frameReader struct {
	// head collects a header that was split between reads.
	head     [ws.MaxHeaderSize]byte
	headSize uint8
	// frame is valid while inFrame, and received counts its payload so far.
	frame    ws.Header
	received int
	inFrame  bool

	message, control []byte
	// messageOp is that of the message being assembled, or OpContinuation if none is.
	messageOp ws.OpCode
	deflated  bool
	ended     bool
}

// receiver is a Conn as its socket sees it.
type receiver Conn

func (r *receiver) Receive(round *tree.Round, data []byte) {
	var failure *Failure
	for len(data) > 0 && failure == nil && !r.ended && r.failedWith.Load() == 0 {
		if !r.inFrame {
			if data, failure = r.readHeader(data); failure != nil || !r.inFrame {
				break
			}
		}
		if data = r.readPayload(data); int64(r.received) == r.frame.Length {
			r.inFrame = false
			failure = r.finishFrame(round)
		}
	}
	if r.handler.Submit(round); failure != nil {
		r.message = nil
		r.failedWith.Store(uint32(failure.Code))
		r.handler.Failed(round, failure)
	}
}

func (r *receiver) readHeader(data []byte) (rest []byte, failure *Failure) {
	head, had := data, int(r.headSize)
	if had > 0 || len(data) < len(r.head) {
		head = r.head[:had+copy(r.head[had:], data)]
	}
	size := parseHeader(head, &r.frame)
	if size == 0 {
		r.headSize = uint8(len(head))
		return nil, nil
	}
	r.headSize, r.inFrame, r.received = 0, true, 0
	return data[size-had:], r.checkHeader()
}

// parseHeader returns the header's size, or 0 if it is not all there.
func parseHeader(head []byte, frame *ws.Header) (size int) {
	if len(head) < 2 {
		return 0
	}
	length, masked := uint64(head[1]&0x7f), head[1]&0x80 != 0
	size = 2
	switch length {
	case 126:
		size += 2
	case 127:
		size += 8
	}
	maskAt := size
	if masked {
		size += len(frame.Mask)
	}
	if len(head) < size {
		return 0
	}
	switch length {
	case 126:
		length = uint64(binary.BigEndian.Uint16(head[2:]))
	case 127:
		length = min(binary.BigEndian.Uint64(head[2:]), math.MaxInt64)
	}
	*frame = ws.Header{Fin: head[0]&finalBit != 0, Rsv: head[0] >> 4 & 7, OpCode: ws.OpCode(head[0] & 0xf), Masked: masked, Length: int64(length)}
	copy(frame.Mask[:], head[maskAt:size])
	return size
}

func (r *receiver) checkHeader() *Failure {
	frame, state := r.frame, ws.StateServerSide
	if r.messageOp != ws.OpContinuation {
		state = state.Set(ws.StateFragmented)
	}
	opensMessage := frame.OpCode == ws.OpText || frame.OpCode == ws.OpBinary
	deflated := r.compressed && opensMessage && frame.Rsv == compressedBit>>4
	if deflated {
		state = state.Set(ws.StateExtended)
	}
	if err := ws.CheckHeader(frame, state); err != nil {
		return &Failure{ws.StatusProtocolError, "invalid WebSocket frame: " + err.Error()}
	}
	if opensMessage {
		r.messageOp, r.deflated = frame.OpCode, deflated
	}
	if frame.OpCode.IsData() && frame.Length > int64(r.upgrader.maxMessage-len(r.message)) {
		return r.tooLarge()
	}
	return nil
}

func (r *receiver) tooLarge() *Failure {
	return &Failure{ws.StatusMessageTooBig, fmt.Sprintf("a message may take %d bytes (wamp.websocket.max_frame_size)", r.upgrader.maxMessage)}
}

func (r *receiver) readPayload(data []byte) (rest []byte) {
	missing := int(r.frame.Length) - r.received
	part := data[:min(len(data), missing)]
	ws.Cipher(part, r.frame.Mask, r.received)
	r.received += len(part)
	switch {
	case r.frame.OpCode.IsControl():
		r.control = append(r.control, part...)
	case r.frame.Fin:
		r.message = socket.Collect(r.message, part, len(r.message)+missing)
	default:
		r.message = socket.Collect(r.message, part, r.upgrader.maxMessage)
	}
	return data[len(part):]
}

func (r *receiver) finishFrame(round *tree.Round) *Failure {
	if r.frame.OpCode.IsControl() {
		payload := r.control
		r.control = nil
		return r.controlFrame(round, payload)
	}
	if !r.frame.Fin {
		return nil
	}
	message, isText := r.message, r.messageOp == ws.OpText
	r.message, r.messageOp = nil, ws.OpContinuation
	if r.deflated {
		var err error
		if message, err = inflate(message, r.upgrader.maxMessage); errors.Is(err, errInflatedTooLarge) {
			return r.tooLarge()
		} else if err != nil {
			return &Failure{ws.StatusInvalidFramePayloadData, "a compressed message is corrupt"}
		}
	}
	err := r.handler.Message(round, message, isText)
	if err == nil {
		return nil
	}
	failure := &Failure{ws.StatusProtocolError, err.Error()}
	if isText && !utf8.Valid(message) {
		return &Failure{ws.StatusInvalidFramePayloadData, "a text message is not UTF-8"}
	}
	errors.As(err, &failure)
	return failure
}

func (r *receiver) controlFrame(round *tree.Round, payload []byte) *Failure {
	switch r.frame.OpCode {
	case ws.OpPing:
		if !r.closeSent.Load() {
			r.Socket.Reply([]byte{finalBit | byte(ws.OpPong), byte(len(payload))}, payload)
			r.Socket.Flush()
		}
	case ws.OpClose:
		code, reason := ws.ParseCloseFrameData(payload)
		if err := ws.CheckCloseFrameData(code, reason); err != nil && len(payload) > 0 {
			if errors.Is(err, ws.ErrProtocolInvalidUTF8) {
				return &Failure{ws.StatusInvalidFramePayloadData, "a close reason is not UTF-8"}
			}
			return &Failure{ws.StatusProtocolError, "invalid close frame: " + err.Error()}
		}
		(*Conn)(r).Close(code, "")
		r.Closed(round, errClosedByPeer)
	}
	return nil
}

var errClosedByPeer = errors.New("the client closed the WebSocket")

func (r *receiver) Writable(round *tree.Round) { r.handler.Writable(round) }

func (r *receiver) Ping() { (*Conn)(r).Write(ws.OpPing, func(dst []byte) []byte { return dst }) }

func (r *receiver) Closed(round *tree.Round, why error) {
	if !r.ended {
		r.ended, r.message = true, nil
		r.handler.Closed(round, why)
	}
}
