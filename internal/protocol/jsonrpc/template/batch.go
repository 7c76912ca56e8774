// Package template expands the expressions by which an entry of a batch uses the
// results of the entries before it. Values stay encoded, so whatever is only selected
// keeps its digits and the order of its keys.
package template

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// Work is counted in bytes read, over the whole batch, so that many entries cannot
// multiply it. Steps and bytes made are dearer.
const (
	minWork, workPerSize = 256 << 20, 64
	stepCost, outputCost = 256, 8
	// maxNesting bounds expressions within expressions, and lists within a literal.
	maxNesting = 32
)

var (
	errTooMuchWork = errors.New("the batch's templates take too many steps")
	errTooNested   = fmt.Errorf("it is nested more than %d deep", maxNesting)
)

// Options are the bounds of a batch and its sources of time and chance. All must be set.
type Options struct {
	// MaxSize bounds an entry's expanded params, and each value on the way, in bytes.
	MaxSize int
	// MaxDepth bounds the nesting of the expanded params.
	MaxDepth int
	Now      func() time.Time
	Random   io.Reader
}

// Batch holds the results so far of one batch. It is not safe for concurrent use.
type Batch struct {
	options  Options
	results  map[string]wamp.Raw
	workLeft int64
}

// NewBatch returns a batch with no results yet.
func NewBatch(options Options) *Batch {
	return &Batch{options, map[string]wamp.Raw{}, max(minWork, workPerSize*int64(options.MaxSize))}
}

// Record keeps the result of a successful entry. An absent result is null.
func (b *Batch) Record(position int, result wamp.Raw) {
	if result.Absent() {
		result = encode(nil)
	}
	b.results[strconv.Itoa(position)] = result.In(wamp.JSON)
}

// Expand returns an entry's params with every template replaced. The first entry is
// left alone. The error's text is fit for the caller.
func (b *Batch) Expand(position int, params wamp.Raw) (wamp.Raw, error) {
	if params = params.In(wamp.JSON); position == 0 || !mayHoldTemplate(params.Bytes()) {
		return params, nil
	}
	out, err := b.appendExpanded(nil, params)
	if err == nil {
		err = b.fits(len(out))
	}
	if err != nil {
		return wamp.Raw{}, err
	}
	expanded, err := wamp.Check(wamp.JSON, out, b.options.MaxDepth)
	if err != nil {
		return wamp.Raw{}, fmt.Errorf("the expanded params are %w", err)
	}
	return expanded, nil
}

func mayHoldTemplate(json []byte) bool {
	for _, mark := range [...]string{`"[`, `]"`, "\"`", `\u`} {
		if bytes.Contains(json, []byte(mark)) {
			return true
		}
	}
	return false
}

func (b *Batch) appendExpanded(dst []byte, value wamp.Raw) (_ []byte, err error) {
	if err := b.spend(len(value.Bytes())); err != nil {
		return nil, err
	}
	if !mayHoldTemplate(value.Bytes()) {
		return append(dst, value.Bytes()...), nil
	}
	switch value.Kind() {
	case wamp.KindList:
		dst = append(dst, '[')
		for item := range value.Items() {
			if dst, err = b.appendExpanded(separate(dst), item); err != nil {
				return nil, err
			}
		}
		return append(dst, ']'), nil
	case wamp.KindDict:
		dst = append(dst, '{')
		for key, item := range value.Members() {
			dst = append(wamp.AppendValue(separate(dst), wamp.JSON, key), ':')
			if dst, err = b.appendExpanded(dst, item); err != nil {
				return nil, err
			}
		}
		return append(dst, '}'), nil
	case wamp.KindString:
		text, _ := value.Text()
		if value, err = b.expandText(text); err != nil {
			return nil, fmt.Errorf("template %s: %w", excerpt(text), err)
		}
	}
	if err := b.fits(len(dst) + len(value.Bytes())); err != nil {
		return nil, err
	}
	return append(dst, value.Bytes()...), nil
}

// separate puts a comma, unless a list or dict has only just been opened.
func separate(dst []byte) []byte {
	if last := dst[len(dst)-1]; last == '[' || last == '{' {
		return dst
	}
	return append(dst, ',')
}

func (b *Batch) expandText(text string) (wamp.Raw, error) {
	whole, err := classify(text)
	if err != nil {
		return wamp.Raw{}, err
	}
	if whole.isExpression {
		return b.evaluate(whole.text, 1)
	}
	return encode(whole.text), nil
}

// step pays for one operation that reads size bytes.
func (b *Batch) step(size int) error { return b.spend(stepCost + size) }

func (b *Batch) spend(work int) error {
	if b.workLeft -= int64(work); b.workLeft < 0 {
		return errTooMuchWork
	}
	return nil
}

func (b *Batch) fits(size int) error {
	if size > b.options.MaxSize {
		return b.tooLarge()
	}
	return nil
}

func (b *Batch) tooLarge() error {
	return fmt.Errorf("the expansion is larger than %d bytes", b.options.MaxSize)
}

func encode(v wamp.Value) wamp.Raw { return wamp.Encode(wamp.JSON, v) }

// excerpt quotes the caller's text for an error.
func excerpt(text string) string {
	const longest = 80
	count := 0
	for at := range text {
		if count++; count > longest {
			return strconv.Quote(text[:at] + "…")
		}
	}
	return strconv.Quote(text)
}
