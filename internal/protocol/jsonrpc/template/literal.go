package template

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

var errNoLiteral = errors.New(`is no literal, such as 3, 'text', True or None`)

const digitRun = `[0-9](_?[0-9])*`

var (
	integerForm = regexp.MustCompile(`^[+-]?(0(_?0)*|[1-9](_?[0-9])*|0[xX](_?[0-9a-fA-F])+|0[oO](_?[0-7])+|0[bB](_?[01])+)$`)
	floatForm   = regexp.MustCompile(strings.ReplaceAll(`^[+-]?((D\.(D)?|\.D)([eE][+-]?D)?|D[eE][+-]?D)$`, "D", digitRun))
)

// literal parses text as one of Python's literals that JSON can hold.
func (b *Batch) literal(text string) (wamp.Raw, error) {
	p := literalParser{b, text}
	value, err := p.value(1)
	if p.skipBlanks(); err == nil && p.rest != "" {
		err = errNoLiteral
	}
	if errors.Is(err, errNoLiteral) {
		err = fmt.Errorf("%s %w", excerpt(text), err)
	}
	if err != nil {
		return wamp.Raw{}, err
	}
	return encode(value), nil
}

type literalParser struct {
	batch *Batch
	rest  string
}

const blanks = " \t\r\n"

func (p *literalParser) skipBlanks() { p.rest = strings.TrimLeft(p.rest, blanks) }

func (p *literalParser) take(mark string) (found bool) {
	p.skipBlanks()
	p.rest, found = strings.CutPrefix(p.rest, mark)
	return found
}

func (p *literalParser) value(depth int) (wamp.Value, error) {
	if depth > maxNesting {
		return nil, errTooNested
	}
	if err := p.batch.step(0); err != nil {
		return nil, err
	}
	switch {
	case p.take("'"):
		return p.text('\'')
	case p.take(`"`):
		return p.text('"')
	case p.take("["):
		list, _, err := p.list("]", depth)
		return list, err
	case p.take("("):
		list, hasComma, err := p.list(")", depth)
		if len(list) == 1 && !hasComma {
			return list[0], err
		}
		return list, err
	case p.take("{"):
		return p.dict(depth)
	}
	end := strings.IndexAny(p.rest, blanks+",:])}")
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	// Matching and converting digits is far slower than scanning them.
	if err := p.batch.spend(digitCost * min(len(word), maxDigits)); err != nil {
		return nil, err
	}
	return parseWord(word)
}

func parseWord(word string) (wamp.Value, error) {
	switch {
	case word == "True" || word == "False":
		return word == "True", nil
	case word == "None":
		return nil, nil
	case len(word) > maxDigits:
	case integerForm.MatchString(word):
		if n, ok := new(big.Int).SetString(word, 0); ok {
			return number{whole: n}.value()
		}
	case floatForm.MatchString(word):
		if f, _ := strconv.ParseFloat(strings.ReplaceAll(word, "_", ""), 64); !math.IsInf(f, 0) {
			return f, nil
		}
	}
	return nil, errNoLiteral
}

// sequence calls item for each part up to the closer. A comma may follow the last.
func (p *literalParser) sequence(closer string, item func() error) (endsInComma bool, err error) {
	for first := true; !p.take(closer); first = false {
		if !first && !endsInComma {
			return false, errNoLiteral
		}
		if err := item(); err != nil {
			return false, err
		}
		endsInComma = p.take(",")
	}
	return endsInComma, nil
}

func (p *literalParser) list(closer string, depth int) (list wamp.List, endsInComma bool, err error) {
	endsInComma, err = p.sequence(closer, func() error {
		item, err := p.value(depth + 1)
		list = append(list, item)
		return err
	})
	return list, endsInComma, err
}

func (p *literalParser) dict(depth int) (wamp.Value, error) {
	dict, places := wamp.Fields{}, map[string]int{}
	_, err := p.sequence("}", func() error {
		key, err := p.value(depth + 1)
		if err != nil {
			return err
		}
		name, isText := key.(string)
		if !isText {
			name = encode(key).String()
		}
		if encode(key).Kind() >= wamp.KindList || !p.take(":") {
			return errNoLiteral
		}
		item, err := p.value(depth + 1)
		if place, repeated := places[name]; repeated {
			dict[place].Value = item
		} else {
			places[name], dict = len(dict), append(dict, wamp.Field{Key: name, Value: item})
		}
		return err
	})
	return dict, err
}

func (p *literalParser) text(quote byte) (wamp.Value, error) {
	var out []byte
	for p.rest != "" {
		c := p.rest[0]
		switch p.rest = p.rest[1:]; {
		case c == quote:
			return string(out), nil
		case c != '\\' || p.rest == "":
			out = append(out, c)
		default:
			r, ok := p.escape()
			if !ok {
				return nil, errNoLiteral
			}
			out = utf8.AppendRune(out, r)
		}
	}
	return nil, errNoLiteral
}

// escape reads what follows a backslash. As in Python, an unknown escape is plain text.
func (p *literalParser) escape() (rune, bool) {
	const letters, meanings = `\'"abfnrtv`, "\\'\"\a\b\f\n\r\t\v"
	c := p.rest[0]
	if at := strings.IndexByte(letters, c); at >= 0 {
		p.rest = p.rest[1:]
		return rune(meanings[at]), true
	}
	var digits string
	base := 16
	if kind := strings.IndexByte("xuU", c); kind >= 0 {
		end := 1 + 2<<kind
		if end > len(p.rest) {
			return 0, false
		}
		digits, p.rest = p.rest[1:end], p.rest[end:]
	} else {
		head := p.rest[:min(3, len(p.rest))]
		if digits = strings.TrimSuffix(head, strings.TrimLeft(head, "01234567")); digits == "" {
			return '\\', true
		}
		base, p.rest = 8, p.rest[len(digits):]
	}
	code, err := strconv.ParseUint(digits, base, 31)
	return rune(code), err == nil && utf8.ValidRune(rune(code))
}
