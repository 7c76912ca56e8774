package websocket

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/flate"
)

// minCompressed is the size below which a message, compressed with no shared
// context, hardly shrinks.
const minCompressed = 256

// flushMarker ends every compressed message, and is left off on the wire.
const flushMarker = "\x00\x00\xff\xff"

// deflater lends compressors, which take about a megabyte each, to all connections.
type deflater struct {
	level       int
	compressors sync.Pool
}

type compressor struct {
	*flate.Writer
	out bytes.Buffer
}

// compressTail replaces dst[from:] with its compressed form.
func (d *deflater) compressTail(dst []byte, from int) []byte {
	c, _ := d.compressors.Get().(*compressor)
	if c == nil {
		c = &compressor{}
		c.Writer, _ = flate.NewWriter(nil, d.level) // the configuration allows only valid levels
	}
	defer d.compressors.Put(c)
	c.out.Reset()
	c.Reset(&c.out)
	// Writing to memory cannot fail.
	_, _ = c.Write(dst[from:])
	_ = c.Flush()
	return append(dst[:from], bytes.TrimSuffix(c.out.Bytes(), []byte(flushMarker))...)
}

var (
	errInflatedTooLarge = errors.New("the message inflates past the limit")

	inflaters = sync.Pool{New: func() any { return flate.NewReader(nil) }}
)

func inflate(message []byte, limit int) ([]byte, error) {
	const finalBlock = "\x01\x00\x00\xff\xff"
	reader := inflaters.Get().(io.Reader)
	defer inflaters.Put(reader)
	if err := reader.(flate.Resetter).Reset(io.MultiReader(bytes.NewReader(message), strings.NewReader(flushMarker+finalBlock)), nil); err != nil {
		return nil, err
	}
	inflated, err := io.ReadAll(io.LimitReader(reader, int64(limit)+1))
	if len(inflated) > limit {
		return nil, errInflatedTooLarge
	}
	return inflated, err
}
