package validator

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

const (
	// MaxValues bounds memory: a decoded value can take thirty times its bytes.
	MaxValues = 100_000
	// The library works with exact fractions, and 1e9999999 would take it far longer
	// to work out than it took to send. Every float64 is within these.
	maxNumberLength, maxExponent = 400, 400
)

var (
	errTooManyValues = fmt.Errorf("more than %d values are too many to validate", MaxValues)
	errHugeNumber    = errors.New("a number is too long, or its exponent too large, to validate")
)

// decoder builds the library's values, as a JSON peer would see them.
type decoder struct{ values int }

func (d *decoder) decode(value wamp.Raw) (_ any, err error) {
	if d.values++; d.values > MaxValues {
		return nil, errTooManyValues
	}
	switch value.Kind() {
	case wamp.KindAbsent, wamp.KindNull:
		return nil, nil
	case wamp.KindString:
		text, _ := value.Text()
		return text, nil
	case wamp.KindList:
		list := []any{}
		for item := range value.Items() {
			decoded, err := d.decode(item)
			if err != nil {
				return nil, err
			}
			list = append(list, decoded)
		}
		return list, nil
	case wamp.KindDict:
		dict := map[string]any{}
		for key, member := range value.Members() {
			// Or one value could be approved while the receiver reads the other.
			if _, repeated := dict[key]; repeated {
				return nil, fmt.Errorf("the key %.64q is given twice", key)
			}
			if dict[key], err = d.decode(member); err != nil {
				return nil, err
			}
		}
		return dict, nil
	}
	return scalar(value.In(wamp.JSON).Bytes())
}

func scalar(text []byte) (value any, err error) {
	if text[0] != '-' && (text[0] < '0' || text[0] > '9') {
		err = json.Unmarshal(text, &value)
		return value, err
	}
	if len(text) > maxNumberLength {
		return nil, errHugeNumber
	}
	if e := bytes.IndexAny(text, "eE"); e >= 0 {
		if exponent, err := strconv.Atoi(string(text[e+1:])); err != nil || exponent > maxExponent || exponent < -maxExponent {
			return nil, errHugeNumber
		}
	}
	return json.Number(text), nil
}
