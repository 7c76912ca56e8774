package template

import (
	"errors"
	"fmt"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const missingText = "???"

// formatted joins its arguments by commas. Only the caller's own text is a pattern:
// the value of an expression goes in as it is.
func (b *Batch) formatted(arguments []argument, depth int) (wamp.Raw, error) {
	var out []byte
	for i, a := range arguments {
		if i > 0 {
			out = append(out, ',')
		}
		var err error
		if a.isExpression {
			out, err = b.appendShown(out, a.text, depth)
		} else {
			out, err = b.appendPattern(out, a.text)
		}
		if err != nil {
			return wamp.Raw{}, err
		}
	}
	return encode(string(out)), nil
}

func (b *Batch) appendShown(dst []byte, expression string, depth int) ([]byte, error) {
	value, err := b.evaluate(expression, depth+1)
	if err != nil {
		return nil, err
	}
	text, err := b.str(value)
	if err != nil {
		return nil, err
	}
	return append(dst, text...), b.fits(len(dst) + len(text))
}

func (b *Batch) appendPattern(dst []byte, pattern string) ([]byte, error) {
	for {
		at := strings.IndexAny(pattern, "{}")
		if at < 0 {
			return append(dst, pattern...), nil
		}
		brace := pattern[at]
		if dst, pattern = append(dst, pattern[:at]...), pattern[at+1:]; pattern != "" && pattern[0] == brace {
			dst, pattern = append(dst, brace), pattern[1:]
			continue
		}
		field, rest, closed := strings.Cut(pattern, "}")
		if brace == '}' || !closed || field == "" || strings.Contains(field, "{") {
			return nil, errors.New("braces must hold a path or be doubled, and a format spec needs backquotes")
		}
		text, err := b.field(field)
		if err != nil {
			return nil, err
		}
		if err := b.fits(len(dst) + len(text)); err != nil {
			return nil, err
		}
		dst, pattern = append(dst, text...), rest
	}
}

// field shows path!conversion:spec.
func (b *Batch) field(field string) (string, error) {
	name, specText, _ := strings.Cut(field, ":")
	path, conversion, converts := strings.Cut(name, "!")
	spec, err := b.parseSpec(specText)
	if err != nil {
		return "", err
	}
	if converts && conversion != "s" && conversion != "r" {
		return "", fmt.Errorf("the conversion %s is neither s nor r", excerpt(conversion))
	}
	lacking := false
	value, err := b.find(path, "-", func() (wamp.Raw, error) {
		lacking = true
		return encode(missingText), nil
	})
	switch kind := value.Kind(); {
	case err != nil:
		return "", err
	case lacking && kind == wamp.KindString:
		return spec.pad("", missingText, "<"), nil
	case specText != "" && !converts && kind >= wamp.KindBool && kind <= wamp.KindFloat:
		n, err := numberOf(value)
		if err != nil {
			return "", err
		}
		return spec.number(n)
	case conversion == "r":
		text, err := b.appendRepr(nil, value)
		if err != nil {
			return "", err
		}
		return spec.text(string(text))
	}
	text, err := b.str(value)
	if err != nil {
		return "", err
	}
	return spec.text(text)
}
