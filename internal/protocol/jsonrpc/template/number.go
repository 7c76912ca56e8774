package template

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// maxDigits bounds a number, because converting one takes more than linear time.
// digitCost is the work of one digit.
const maxDigits, digitCost = 1000, 32

var errNumberTooLarge = errors.New("the number is too large")

// number is exact if whole is set, and otherwise a float.
type number struct {
	whole *big.Int
	float float64
}

// numberOf reads a number. As in Python, a boolean is 0 or 1.
func numberOf(value wamp.Raw) (number, error) {
	if kind := value.Kind(); kind < wamp.KindBool || kind > wamp.KindFloat {
		return number{}, fmt.Errorf("expected a number, not %s", kind)
	}
	switch v := value.Decode().(type) {
	case bool:
		if v {
			return number{whole: big.NewInt(1)}, nil
		}
		return number{whole: new(big.Int)}, nil
	case int64:
		return number{whole: big.NewInt(v)}, nil
	case uint64:
		return number{whole: new(big.Int).SetUint64(v)}, nil
	case *big.Int:
		return number{whole: v}, nil
	case float64:
		if !math.IsInf(v, 0) {
			return number{float: v}, nil
		}
	}
	return number{}, errNumberTooLarge
}

func integerOf(value wamp.Raw) (*big.Int, error) {
	if kind := value.Kind(); kind != wamp.KindInt {
		return nil, fmt.Errorf("expected an integer, not %s", kind)
	}
	n, err := numberOf(value)
	return n.whole, err
}

func (n number) value() (wamp.Value, error) {
	switch {
	case n.whole == nil && !math.IsInf(n.float, 0) && !math.IsNaN(n.float):
		return n.float, nil
	case n.whole == nil || n.whole.BitLen() > maxDigits*10/3:
		return nil, errNumberTooLarge
	}
	return wamp.Check(wamp.JSON, n.whole.Append(nil, 10), 1)
}

func (n number) exact() *big.Float {
	if n.whole == nil {
		return big.NewFloat(n.float)
	}
	return new(big.Float).SetInt(n.whole)
}

func (n number) nearest() float64 {
	if n.whole == nil {
		return n.float
	}
	f, _ := n.whole.Float64()
	return f
}

func (n number) plus(m number) number {
	if n.whole != nil && m.whole != nil {
		return number{whole: new(big.Int).Add(n.whole, m.whole)}
	}
	return number{float: n.nearest() + m.nearest()}
}

func (n number) negated() number {
	if n.whole == nil {
		return number{float: -n.float}
	}
	return number{whole: new(big.Int).Neg(n.whole)}
}

// floatText spells a float as Python does.
func floatText(f float64) string {
	if size := math.Abs(f); size != 0 && (size < 1e-4 || size >= 1e16) {
		return strconv.FormatFloat(f, 'e', -1, 64)
	}
	text := strconv.FormatFloat(f, 'f', -1, 64)
	if !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}
