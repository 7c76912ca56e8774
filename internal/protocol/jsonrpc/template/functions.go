package template

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/big"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// function takes arity arguments, or at least that many if it is variadic.
type function struct {
	arity    int
	variadic bool
	run      func(b *Batch, args []wamp.Raw) (wamp.Value, error)
}

var functions = map[string]function{
	"true":      {run: func(*Batch, []wamp.Raw) (wamp.Value, error) { return true, nil }},
	"uuid4":     {run: uuid4},
	"random":    {run: randomFraction},
	"timestamp": fromClock(unixSeconds),
	"now":       fromClock(localTime),
	"utcnow":    fromClock(universalTime),
	"now_date":  fromClock(localDate),

	"str":        {arity: 1, run: func(b *Batch, args []wamp.Raw) (wamp.Value, error) { return b.str(args[0]) }},
	"int":        {arity: 1, run: toInteger},
	"bool":       {arity: 1, run: func(_ *Batch, args []wamp.Raw) (wamp.Value, error) { return truthy(args[0]), nil }},
	"not":        {arity: 1, run: func(_ *Batch, args []wamp.Raw) (wamp.Value, error) { return falsy(args[0]), nil }},
	"len":        {arity: 1, run: func(_ *Batch, args []wamp.Raw) (wamp.Value, error) { return length(args[0]) }},
	"upper":      onText(strings.ToUpper),
	"lower":      onText(strings.ToLower),
	"capitalize": onText(capitalize),
	"datetime":   onMoment(moment.dateAndTime),
	"date":       onMoment(moment.date),
	"urandom":    {arity: 1, run: randomBytes},

	"diff":    {arity: 2, run: difference},
	"randint": {arity: 2, run: randomInteger},
	"split":   {arity: 2, run: splitText},

	"sum":   {variadic: true, run: sum},
	"min":   extreme(-1),
	"max":   extreme(+1),
	"all":   over(0, func(args []wamp.Raw) wamp.Value { return !slices.ContainsFunc(args, falsy) }),
	"any":   over(0, func(args []wamp.Raw) wamp.Value { return slices.ContainsFunc(args, truthy) }),
	"first": over(1, func(args []wamp.Raw) wamp.Value { return args[0] }),
	"last":  over(1, func(args []wamp.Raw) wamp.Value { return args[len(args)-1] }),
	"join":  {arity: 1, variadic: true, run: joinText},
}

func over(atLeast int, f func([]wamp.Raw) wamp.Value) function {
	return function{atLeast, true, func(_ *Batch, args []wamp.Raw) (wamp.Value, error) { return f(args), nil }}
}

func onText(f func(string) string) function {
	return function{arity: 1, run: func(_ *Batch, args []wamp.Raw) (wamp.Value, error) {
		text, err := textOf(args[0])
		return f(text), err
	}}
}

func falsy(value wamp.Raw) bool { return !truthy(value) }

func capitalize(text string) string {
	first, size := utf8.DecodeRuneInString(text)
	if size == 0 {
		return ""
	}
	return string(unicode.ToTitle(first)) + strings.ToLower(text[size:])
}

func length(value wamp.Raw) (count int, err error) {
	switch kind := value.Kind(); kind {
	case wamp.KindString:
		text, _ := value.Text()
		count = utf8.RuneCountInString(text)
	case wamp.KindBytes:
		data, _ := value.Decode().([]byte)
		count = len(data)
	case wamp.KindList:
		for range value.Items() {
			count++
		}
	case wamp.KindDict:
		for range value.Members() {
			count++
		}
	default:
		err = fmt.Errorf("%s has no length", kind)
	}
	return count, err
}

func toInteger(_ *Batch, args []wamp.Raw) (wamp.Value, error) {
	if text, isText := args[0].Text(); isText {
		if len(text) <= maxDigits {
			if whole, ok := new(big.Int).SetString(strings.TrimSpace(text), 10); ok {
				return number{whole: whole}.value()
			}
		}
		return nil, fmt.Errorf("the string is no whole number of at most %d digits", maxDigits)
	}
	n, err := numberOf(args[0])
	if err != nil {
		return nil, err
	}
	whole, _ := n.exact().Int(nil)
	return number{whole: whole}.value()
}

func sum(_ *Batch, args []wamp.Raw) (wamp.Value, error) {
	total := number{whole: new(big.Int)}
	for _, arg := range args {
		n, err := numberOf(arg)
		if err != nil {
			return nil, err
		}
		total = total.plus(n)
	}
	return total.value()
}

func difference(b *Batch, args []wamp.Raw) (wamp.Value, error) {
	if args[0].Kind() == wamp.KindString {
		return b.secondsBetween(args[1], args[0])
	}
	first, errFirst := numberOf(args[0])
	second, errSecond := numberOf(args[1])
	if err := cmp.Or(errFirst, errSecond); err != nil {
		return nil, err
	}
	return first.plus(second.negated()).value()
}

// extreme picks the first argument that none exceeds in the direction of sign.
func extreme(sign int) function {
	return function{1, true, func(b *Batch, args []wamp.Raw) (wamp.Value, error) {
		best := args[0]
		for _, arg := range args[1:] {
			order, err := compare(arg, best)
			if err := cmp.Or(err, b.spend(outputCost*len(best.Bytes()))); err != nil {
				return nil, err
			}
			if order == sign {
				best = arg
			}
		}
		return best, nil
	}}
}

func compare(a, b wamp.Raw) (int, error) {
	if second, isText := b.Text(); isText {
		first, err := textOf(a)
		return strings.Compare(first, second), err
	}
	first, errA := numberOf(a)
	second, errB := numberOf(b)
	return first.exact().Cmp(second.exact()), cmp.Or(errA, errB)
}

func splitText(b *Batch, args []wamp.Raw) (wamp.Value, error) {
	separator, errSeparator := textOf(args[0])
	text, errText := textOf(args[1])
	if err := cmp.Or(errSeparator, errText); err != nil {
		return nil, err
	}
	if separator == "" {
		return nil, errors.New("the separator is empty")
	}
	if err := b.fits(len(`"",`) * strings.Count(text, separator)); err != nil {
		return nil, err
	}
	return strings.Split(text, separator), nil
}

func joinText(b *Batch, args []wamp.Raw) (_ wamp.Value, err error) {
	texts := make([]string, len(args))
	for i, arg := range args {
		if texts[i], err = textOf(arg); err != nil {
			return nil, err
		}
	}
	if separators := len(texts) - 2; separators > 0 && len(texts[0]) > b.options.MaxSize/separators {
		return nil, b.tooLarge()
	}
	return strings.Join(texts[1:], texts[0]), nil
}

func uuid4(b *Batch, _ []wamp.Raw) (wamp.Value, error) {
	id, err := uuid.NewRandomFromReader(b.options.Random)
	return id.String(), err
}

func randomFraction(b *Batch, _ []wamp.Raw) (wamp.Value, error) {
	var bits [8]byte
	_, err := io.ReadFull(b.options.Random, bits[:])
	return float64(binary.BigEndian.Uint64(bits[:])>>11) / (1 << 53), err
}

func randomBytes(b *Batch, args []wamp.Raw) (wamp.Value, error) {
	count, err := integerOf(args[0])
	switch {
	case err != nil:
		return nil, err
	case count.Sign() < 0:
		return nil, errors.New("the count is negative")
	case count.Cmp(big.NewInt(int64(b.options.MaxSize))) > 0:
		return nil, b.tooLarge()
	}
	data := make([]byte, count.Int64())
	_, err = io.ReadFull(b.options.Random, data)
	return data, err
}

func randomInteger(b *Batch, args []wamp.Raw) (wamp.Value, error) {
	low, errLow := integerOf(args[0])
	high, errHigh := integerOf(args[1])
	if err := cmp.Or(errLow, errHigh); err != nil {
		return nil, err
	}
	if low.Cmp(high) > 0 {
		return nil, errors.New("the range is empty")
	}
	span := new(big.Int).Sub(high, low)
	offset, err := rand.Int(b.options.Random, span.Add(span, big.NewInt(1)))
	if err != nil {
		return nil, err
	}
	return number{whole: offset.Add(offset, low)}.value()
}
