package operations_test

import (
	"bufio"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"

	"github.com/patchbay-router/patchbay/internal/routertest"
)

// Each limit is tried just under and far over, on the real binary under a memory cap.
const (
	megabyte   = 1 << 20
	maxMessage = 4 * megabyte
	// dataCap bounds all that the process maps for writing, thread stacks included; past
	// it the process dies. residentCap is checked afterwards, where /proc tells.
	dataCap, residentCap = 512 * megabyte, 300 * megabyte
)

// capped launches a router, and checks at the end that a bystander was left alone.
func capped(t *testing.T, settings, realms string) *process {
	t.Helper()
	t.Parallel()
	const rawSocket = "wamp.tcp.enabled = on\nwamp.tcp.ip = 127.0.0.1\nwamp.tcp.port = 0\n"
	p := launch(t, rawSocket+settings, realms, fmt.Sprintf("export GOMAXPROCS=2; ulimit -d %d || exit", dataCap>>10))
	bystander := p.join()
	t.Cleanup(func() {
		if err := bystander.Err(); err != nil {
			t.Errorf("the bystander: %v", err)
		}
		p.expect("GET", "/ready", "", 204, "")
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.command.Process.Pid))
		if found := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); found != nil {
			peak, _ := strconv.Atoi(string(found[1]))
			if t.Logf("at most %d MB were resident", peak>>10); peak<<10 > residentCap {
				t.Fail()
			}
		}
	})
	return p
}

// pipe is a connection that carries the test's bytes as they are.
type pipe struct {
	t *testing.T
	net.Conn
	in *bufio.Reader
}

func (p *process) dial(listener string) *pipe {
	p.t.Helper()
	conn, err := net.Dial("tcp", p.address(p.t, listener))
	routertest.Must(p.t, err)
	p.t.Cleanup(func() { conn.Close() })
	routertest.Must(p.t, conn.SetDeadline(time.Now().Add(4*routertest.Patience)))
	return &pipe{p.t, conn, bufio.NewReaderSize(conn, 64<<10)}
}

// pour writes head and then body many times, without waiting. A refusal may cut it short.
func (c *pipe) pour(head string, body []byte, times int) {
	go func() {
		_, err := io.WriteString(c, head)
		for ; times > 0 && err == nil; times-- {
			_, err = c.Write(body)
		}
	}()
}

func (c *pipe) expectResponse(status int, text string) {
	c.t.Helper()
	response, err := http.ReadResponse(c.in, nil)
	routertest.Must(c.t, err)
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != status || !bytes.Contains(body, []byte(text)) {
		c.t.Errorf("got %d %.300s, want %d with %q", response.StatusCode, body, status, text)
	}
}

func (p *process) upgrade(headers string) *pipe {
	c := p.dial("api_gateway.http")
	c.pour("GET /ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"+
		"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: wamp.2.json\r\n"+headers+"\r\n", nil, 0)
	return c
}

func (c *pipe) nextFrame() []byte {
	c.t.Helper()
	header, err := ws.ReadHeader(c.in)
	routertest.Must(c.t, err)
	body := make([]byte, header.Length)
	_, err = io.ReadFull(c.in, body)
	routertest.Must(c.t, err)
	return body
}

// frameHeader masks with zeros, which leaves the body as it is.
func frameHeader(t *testing.T, header ws.Header) string {
	var encoded strings.Builder
	header.Masked = true
	routertest.Must(t, ws.WriteHeader(&encoded, header))
	return encoded.String()
}

// bomb is deflate data that inflates to a megabyte, and may be repeated.
func bomb(t *testing.T) []byte {
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.DefaultCompression)
	_, err := w.Write(bytes.Repeat([]byte(" "), megabyte))
	routertest.Must(t, err)
	routertest.Must(t, w.Flush())
	return packed.Bytes()
}

// padded fills the %s of a JSON text so that the whole has the given size.
func padded(format string, size int) []byte {
	return fmt.Appendf(nil, format, strings.Repeat("x", size-len(format)+len("%s")))
}

const hello = `[1,"realm1",{"roles":{"caller":{},"callee":{},"publisher":{},"subscriber":{}}}]`

func appendRaw(dst []byte, format string, args ...any) []byte {
	start := len(dst)
	dst = fmt.Appendf(append(dst, 0, 0, 0, 0), format, args...)
	binary.BigEndian.PutUint32(dst[start:], uint32(len(dst)-start-4))
	return dst
}

// rawSession joins over RawSocket. It decodes nothing, and so keeps up with a flood.
func (p *process) rawSession() *pipe {
	p.t.Helper()
	c := p.dial("wamp.tcp")
	c.pour("\x7f\xf1\x00\x00", appendRaw(nil, hello), 1)
	_, err := c.in.Discard(4)
	routertest.Must(p.t, err)
	c.expectMessage("[2,", "")
	return c
}

func (c *pipe) next() []byte {
	var header [4]byte
	_, err := io.ReadFull(c.in, header[:])
	message := make([]byte, binary.BigEndian.Uint32(header[:])&0xffffff)
	if err == nil {
		_, err = io.ReadFull(c.in, message)
	}
	if err != nil {
		c.t.Fatalf("receive: %v", err)
	}
	return message
}

func (c *pipe) expectMessage(prefix, text string) {
	if got := c.next(); !bytes.HasPrefix(got, []byte(prefix)) || !bytes.Contains(got, []byte(text)) {
		c.t.Helper()
		c.t.Fatalf("got %.300s, want %s with %q", got, prefix, text)
	}
}
