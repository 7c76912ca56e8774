package faces_test

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/patchbay-router/patchbay/internal/routertest"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// bus is an event-bus client that a test drives message by message. It reads only when asked.
type bus struct {
	t     *testing.T
	write func(message string) error
	read  func() (string, error)
	// conn is nil for the wires made of HTTP requests.
	conn net.Conn
	// delivered is the type of a legacy delivery on this wire.
	delivered string
	// frame is the type of the last WebSocket frame read.
	frame ws.OpCode
}

func (b *bus) say(format string, args ...any) {
	b.t.Helper()
	routertest.Must(b.t, b.write(fmt.Sprintf(format, args...)))
}

func (b *bus) expect(format string, args ...any) wamp.Raw {
	b.t.Helper()
	got, err := b.read()
	want := fmt.Sprintf(format, args...)
	if err != nil || !routertest.LikeJSON(b.t, want, got) {
		b.t.Fatalf("got  %.600s (%v)\nwant %.600s", got, err, want)
	}
	return parseJSON(b.t, got)
}

func (b *bus) expectLine(want string) {
	b.t.Helper()
	if got, err := b.read(); got != want {
		b.t.Fatalf("got %.200q (%v), want %.200q", got, err, want)
	}
}

func (b *bus) ask(message, answer string) wamp.Raw {
	b.t.Helper()
	b.say("%s", message)
	return b.expect("%s", answer)
}

// sync returns once all that was said has taken effect, and requires that nothing came meanwhile.
func (b *bus) sync() {
	b.t.Helper()
	b.ask(rpc(999, "$/ping", `"sync"`), result(999, `"sync"`))
}

func (b *bus) register(address string) *bus {
	b.t.Helper()
	b.say(`{"type":"register","address":%q}`, address)
	b.sync()
	return b
}

func (b *bus) expectClosed() {
	b.t.Helper()
	var timeout net.Error
	if got, err := b.read(); err == nil || errors.As(err, &timeout) && timeout.Timeout() {
		b.t.Fatalf("got %.300s (%v), want the connection closed", got, err)
	}
}

// reset cuts the connection as a crash would.
func (b *bus) reset() {
	routertest.Must(b.t, b.conn.(*net.TCPConn).SetLinger(0))
	routertest.Must(b.t, b.conn.Close())
}

func (r *rig) adopt(conn net.Conn, err error) *bus {
	r.t.Helper()
	routertest.Must(r.t, err)
	routertest.Must(r.t, conn.SetDeadline(time.Now().Add(2*routertest.Patience)))
	r.t.Cleanup(func() { conn.Close() })
	return &bus{t: r.t, conn: conn, delivered: "message"}
}

func (r *rig) dialTCP() *bus { return r.adopt(net.Dial("tcp", r.Addr("eventbus.tcp").String())) }

func (r *rig) framed() *bus { return r.dialTCP().withFrames() }

func (r *rig) framedTLS(trust *tls.Config) *bus {
	return r.adopt(tls.Dial("tcp", r.Addr("eventbus.tls").String(), trust)).withFrames()
}

func (r *rig) framedUnix() *bus {
	return r.adopt(net.Dial("unix", r.cfg.EventBus.Unix.Path)).withFrames()
}

func frame(message string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(message))), message...)
}

func (b *bus) withFrames() *bus {
	in := bufio.NewReader(b.conn)
	b.write = func(message string) error { _, err := b.conn.Write(frame(message)); return err }
	b.read = func() (string, error) {
		var size uint32
		if err := binary.Read(in, binary.BigEndian, &size); err != nil {
			return "", err
		}
		message := make([]byte, size)
		_, err := io.ReadFull(in, message)
		return string(message), err
	}
	return b
}

func (r *rig) stream() *bus {
	b := r.dialTCP()
	in := bufio.NewReader(b.conn)
	b.write = func(message string) error { _, err := io.WriteString(b.conn, message); return err }
	b.read = func() (string, error) {
		line, err := in.ReadString('\n')
		if err == nil && !strings.HasSuffix(line, "\r\n") {
			err = errors.New("the line does not end in CRLF")
		}
		return line, err
	}
	return b
}

func (r *rig) webSocket(path string, op ws.OpCode, headers ...string) *bus {
	r.t.Helper()
	b := r.webSocketAt("/eventbus"+path, op, headers...)
	if path != "" {
		b.delivered = "rec"
	}
	return b
}

func (r *rig) webSocketAt(path string, op ws.OpCode, headers ...string) *bus {
	r.t.Helper()
	dialer := ws.Dialer{Header: ws.HandshakeHeaderString(strings.Join(append(headers, ""), "\r\n"))}
	conn, early, _, err := dialer.Dial(routertest.Context(r.t), r.URL("ws", "api_gateway.http")+path)
	b := r.adopt(conn, err)
	duplex := struct {
		io.Reader
		io.Writer
	}{conn, conn}
	if early != nil {
		duplex.Reader = early
	}
	b.write = func(message string) error { return wsutil.WriteClientMessage(conn, op, []byte(message)) }
	b.read = func() (string, error) {
		message, frame, err := wsutil.ReadServerData(duplex)
		b.frame = frame
		return string(message), err
	}
	return b
}

func sockJSPath() string { return "/000/" + rand.Text() }

func (r *rig) sockJS(headers ...string) *bus {
	return r.webSocket(sockJSPath()+"/websocket", ws.OpText, headers...).withSockJS()
}

// withSockJS turns a client of frames into one of the messages in them.
func (b *bus) withSockJS() *bus {
	b.t.Helper()
	write, read := b.write, b.read
	if opening, err := read(); opening != "o" {
		b.t.Fatalf("the session opens with %q (%v)", opening, err)
	}
	var unread []string
	b.write = func(message string) error { return write(wamp.Encode(wamp.JSON, []string{message}).String()) }
	b.read = func() (message string, err error) {
		for len(unread) == 0 {
			switch frame, err := read(); {
			case err != nil:
				return "", err
			case strings.HasPrefix(frame, "a"):
				if err := json.Unmarshal([]byte(frame[1:]), &unread); err != nil {
					return "", err
				}
			case frame != "h":
				return "", errors.New(frame)
			}
		}
		message, unread = unread[0], unread[1:]
		return message, nil
	}
	return b
}

// polled reads with one request after another, and counts them.
func (r *rig) polled(transport string, requests *int) *bus {
	path, ctx := "/eventbus"+sockJSPath(), routertest.Context(r.t)
	b := &bus{t: r.t, delivered: "rec"}
	b.write = func(frame string) error {
		if answer := r.post(path+"/xhr_send", frame); answer.Status != http.StatusNoContent {
			return fmt.Errorf("xhr_send: %d %s", answer.Status, answer.Body)
		}
		return nil
	}
	// Reading runs ahead, since a session with no reader expires.
	frames := make(chan string, 4096)
	go func() {
		defer close(frames)
		for r.readFrames(ctx, r.url(path+"/"+transport), frames) {
		}
	}()
	b.read = func() (string, error) {
		for frame := range frames {
			if frame != "" {
				return frame, nil
			}
			*requests++
		}
		return "", io.EOF
	}
	return b.withSockJS()
}

// readFrames passes on one response's frames and then "", and reports whether to ask again.
func (r *rig) readFrames(ctx context.Context, url string, frames chan<- string) (again bool) {
	answer, err := routertest.Request(ctx, r.http, http.MethodPost, url, "")
	if err != nil {
		return false
	}
	defer answer.Body.Close()
	again = answer.StatusCode == http.StatusOK
	for in := bufio.NewReader(answer.Body); err == nil; {
		var line string
		if line, err = in.ReadString('\n'); len(line) == 2049 && line[0] == 'h' {
			continue
		}
		select {
		case frames <- strings.TrimSuffix(line, "\n"):
			again = again && !strings.HasPrefix(line, "c")
		case <-ctx.Done():
			return false
		}
	}
	return again
}

// postStream registers by a POST, and reads the lines of its response.
func (r *rig) postStream(body string, headers ...string) (b *bus, leave func()) {
	r.t.Helper()
	return r.postStreamAt("/eventbus", body, headers...)
}

func (r *rig) postStreamAt(path, body string, headers ...string) (b *bus, leave func()) {
	r.t.Helper()
	answer, err := routertest.Request(routertest.Context(r.t), r.http, http.MethodPost, r.url(path), body, headers...)
	routertest.Must(r.t, err)
	r.t.Cleanup(func() { answer.Body.Close() })
	in := bufio.NewReader(answer.Body)
	return &bus{t: r.t, read: func() (string, error) { return in.ReadString('\n') }}, func() { answer.Body.Close() }
}
