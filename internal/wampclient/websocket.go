package wampclient

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

type webSocket struct {
	opcode ws.OpCode
	// state tracks fragmentation, so that the router's frames are held to the RFC.
	state     ws.State
	fragments []byte
}

func upgradeWebSocket(s *socket, u *url.URL, options Options) (framing, error) {
	subprotocol := options.Format.Subprotocol()
	dialer := ws.Dialer{Protocols: []string{subprotocol}, Header: ws.HandshakeHeaderHTTP(options.Header)}
	early, handshake, err := dialer.Upgrade(s.conn, u)
	if err != nil {
		return nil, err
	}
	if early != nil {
		buffered, _ := early.Peek(early.Buffered())
		s.unread = bytes.Clone(buffered)
		ws.PutReader(early)
	}
	if handshake.Protocol != subprotocol {
		return nil, fmt.Errorf("the server does not speak %s", subprotocol)
	}
	w := &webSocket{opcode: ws.OpBinary, state: ws.StateClientSide}
	if options.Format == wamp.JSON {
		w.opcode = ws.OpText
	}
	return w, nil
}

func maskedFrame(opcode ws.OpCode, body []byte) []byte {
	return ws.MustCompileFrame(ws.MaskFrame(ws.NewFrame(opcode, true, body)))
}

func (w *webSocket) frame(message []byte) ([]byte, error) { return maskedFrame(w.opcode, message), nil }

func (w *webSocket) farewell() []byte {
	return maskedFrame(ws.OpClose, ws.NewCloseFrameBody(ws.StatusNormalClosure, ""))
}

func (w *webSocket) next(ctx context.Context, s *socket) ([]byte, error) {
	for {
		header, body, err := w.nextFrame(ctx, s)
		switch {
		case err != nil:
			return nil, err
		case header.OpCode == ws.OpPing:
			s.pong(maskedFrame(ws.OpPong, body))
		case header.OpCode == ws.OpPong:
		case header.OpCode == ws.OpClose:
			code, reason := ws.ParseCloseFrameData(body)
			if code.Empty() {
				code = ws.StatusNoStatusRcvd
			}
			_ = s.Close()
			return nil, &CloseError{Code: int(code), Reason: reason}
		case header.OpCode != w.opcode && header.OpCode != ws.OpContinuation:
			return nil, fmt.Errorf("the router sent %s in a frame with opcode %d", s.format, header.OpCode)
		case !header.Fin:
			w.fragments, w.state = append(w.fragments, body...), w.state.Set(ws.StateFragmented)
		default:
			if w.state.Fragmented() {
				body = append(w.fragments, body...)
				w.fragments, w.state = nil, w.state.Clear(ws.StateFragmented)
			}
			return body, nil
		}
	}
}

func (w *webSocket) nextFrame(ctx context.Context, s *socket) (ws.Header, []byte, error) {
	for need := ws.MinHeaderSize; ; need++ {
		data, err := s.peek(ctx, need)
		if err != nil {
			return ws.Header{}, nil, err
		}
		reader := bytes.NewReader(data)
		header, err := ws.ReadHeader(reader)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			continue
		}
		if err == nil {
			err = ws.CheckHeader(header, w.state)
		}
		if err != nil {
			return header, nil, fmt.Errorf("bad frame from the router: %w", err)
		}
		if header.Length > int64(maxMessageSize-len(w.fragments)) {
			return header, nil, fmt.Errorf("the router sent a message above %d bytes", maxMessageSize)
		}
		body, err := s.take(ctx, len(data)-reader.Len(), int(header.Length))
		return header, body, err
	}
}
