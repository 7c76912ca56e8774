package face

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"
)

// stream carries JSON messages over one connection. Any goroutine may write.
type stream struct {
	conn  net.Conn
	next  func() ([]byte, error)
	frame func(message []byte) []byte
}

type streamDialer func(context.Context, Endpoint) (*stream, error)

func dialWebSocket(path string) streamDialer {
	return func(ctx context.Context, to Endpoint) (*stream, error) {
		conn, early, _, err := ws.Dialer{NetDial: to.Dial}.Dial(ctx, "ws://"+to.HTTP+path)
		if err != nil {
			return nil, err
		}
		if early == nil {
			early = bufio.NewReader(conn)
		}
		buffered := struct {
			io.Reader
			io.Writer
		}{early, conn}
		return &stream{
			conn: conn,
			next: func() ([]byte, error) {
				message, _, err := wsutil.ReadServerData(buffered)
				return message, err
			},
			frame: func(message []byte) []byte { return ws.MustCompileFrame(ws.MaskFrameInPlace(ws.NewTextFrame(message))) },
		}, nil
	}
}

// dialFramed puts each message after its length.
func dialFramed(ctx context.Context, to Endpoint) (*stream, error) {
	const maxLength = 16 << 20
	conn, err := to.Dial(ctx, "tcp", to.EventBus)
	if err != nil {
		return nil, err
	}
	buffered := bufio.NewReader(conn)
	return &stream{
		conn: conn,
		next: func() ([]byte, error) {
			var length uint32
			if err := binary.Read(buffered, binary.BigEndian, &length); err != nil {
				return nil, err
			}
			if length > maxLength {
				return nil, fmt.Errorf("the router announced a frame of %d bytes", length)
			}
			message := make([]byte, length)
			_, err := io.ReadFull(buffered, message)
			return message, err
		},
		frame: func(message []byte) []byte {
			return append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...)
		},
	}, nil
}

func (s *stream) write(message any) error {
	encoded, err := json.Marshal(message)
	if err == nil {
		_, err = s.conn.Write(s.frame(encoded))
	}
	return err
}

func (s *stream) Identity() Identity { return Identity{Address: s.conn.LocalAddr().String()} }

func (s *stream) Drop() { s.conn.Close() }

// pump hands over each message until the connection ends or one makes no sense.
func pump[M any](s *stream, receiver Receiver, handle func(M) (understood bool)) {
	for {
		var message M
		data, err := s.next()
		if err == nil && (json.Unmarshal(data, &message) != nil || !handle(message)) {
			err = fmt.Errorf("the router sent %.300s", data)
		}
		if err != nil {
			s.Drop()
			receiver.Ended(err)
			return
		}
	}
}
