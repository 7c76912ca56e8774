package template

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func textOf(value wamp.Raw) (string, error) {
	text, ok := value.Text()
	if !ok {
		return "", fmt.Errorf("expected a string, not %s", value.Kind())
	}
	return text, nil
}

// str is Python's, except that binary data is shown in base64.
func (b *Batch) str(value wamp.Raw) (string, error) {
	switch value.Kind() {
	case wamp.KindString:
		return textOf(value)
	case wamp.KindBytes:
		data, _ := value.Decode().([]byte)
		return base64.StdEncoding.EncodeToString(data), nil
	}
	out, err := b.appendRepr(nil, value)
	return string(out), err
}

// appendRepr writes a value as a literal.
func (b *Batch) appendRepr(dst []byte, value wamp.Raw) (_ []byte, err error) {
	if err := b.step(len(value.Bytes())); err != nil {
		return nil, err
	}
	separator := ""
	switch value.Kind() {
	case wamp.KindNull:
		return append(dst, "None"...), nil
	case wamp.KindBool:
		if truthy(value) {
			return append(dst, "True"...), nil
		}
		return append(dst, "False"...), nil
	case wamp.KindInt:
		return append(dst, value.Bytes()...), nil
	case wamp.KindFloat:
		n, err := numberOf(value)
		return append(dst, floatText(n.float)...), err
	case wamp.KindList:
		dst = append(dst, '[')
		for item := range value.Items() {
			if dst, err = b.appendRepr(append(dst, separator...), item); err != nil {
				return nil, err
			}
			separator = ", "
		}
		return append(dst, ']'), nil
	case wamp.KindDict:
		dst = append(dst, '{')
		for key, item := range value.Members() {
			dst = append(appendQuoted(append(dst, separator...), key), ": "...)
			if dst, err = b.appendRepr(dst, item); err != nil {
				return nil, err
			}
			separator = ", "
		}
		return append(dst, '}'), nil
	}
	text, err := b.str(value)
	return appendQuoted(dst, text), err
}

func appendQuoted(dst []byte, text string) []byte {
	quote := '\''
	if strings.Contains(text, "'") && !strings.Contains(text, `"`) {
		quote = '"'
	}
	dst = append(dst, byte(quote))
	for _, r := range text {
		switch {
		case r == quote || r == '\\':
			dst = append(dst, '\\', byte(r))
		case strconv.IsPrint(r):
			dst = append(dst, string(r)...)
		default:
			escaped := strconv.QuoteRune(r)
			dst = append(dst, escaped[1:len(escaped)-1]...)
		}
	}
	return append(dst, byte(quote))
}

// truthy is false for null, false, zero and whatever is empty.
func truthy(value wamp.Raw) bool {
	switch value.Kind() {
	case wamp.KindBool, wamp.KindInt, wamp.KindFloat:
		n, err := numberOf(value)
		return err != nil || n.nearest() != 0
	case wamp.KindString, wamp.KindBytes:
		size, _ := length(value)
		return size > 0
	}
	return !value.Empty()
}
