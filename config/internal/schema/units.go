package schema

import (
	"errors"
	"math"
	"math/big"
	"strings"
	"time"
)

// Infinity is the duration written "infinity".
const Infinity = time.Duration(math.MaxInt64)

// ParseFlag reads on, off and their synonyms in any case.
func ParseFlag(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "on", "true", "yes":
		return true, nil
	case "off", "false", "no":
		return false, nil
	}
	return false, ErrMalformed
}

// ParseDuration sums number-and-unit terms such as 1h30m.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.ToLower(text)
	switch rest {
	case "":
		return 0, ErrMalformed
	case "0":
		return 0, nil
	case "infinity":
		return Infinity, nil
	}
	total := new(big.Rat)
	for rest != "" {
		number, unit, after, ok := cutTerm(rest)
		if ok && unit == "" && after == "" {
			return 0, errors.New("expected a unit after the number: ms, s, m, h, d, w or f, as in 30s")
		}
		scale := durationUnit(unit)
		if !ok || scale == 0 {
			return 0, ErrMalformed
		}
		total.Add(total, number.Mul(number, big.NewRat(int64(scale), 1)))
		rest = after
	}
	whole := new(big.Int).Quo(total.Num(), total.Denom())
	if !whole.IsInt64() {
		return 0, errors.New("expected a duration below 292 years")
	}
	return time.Duration(whole.Int64()), nil
}

func durationUnit(unit string) time.Duration {
	const day = 24 * time.Hour
	switch unit {
	case "ms":
		return time.Millisecond
	case "s":
		return time.Second
	case "m":
		return time.Minute
	case "h":
		return time.Hour
	case "d":
		return day
	case "w":
		return 7 * day
	case "f":
		return 14 * day
	}
	return 0
}

func formatDuration(d time.Duration) string {
	if d == Infinity {
		return "infinity"
	}
	if d%time.Millisecond != 0 && d < time.Second {
		return big.NewRat(int64(d), int64(time.Millisecond)).FloatString(6) + "ms"
	}
	return d.String()
}

// ParseSize reads bytes, or KB, MB or GB as powers of 1024.
func ParseSize(text string) (int, error) {
	number, unit, rest, ok := cutTerm(strings.ToLower(text))
	if !ok || rest != "" {
		return 0, ErrMalformed
	}
	var shift uint
	switch unit {
	case "", "b":
		// 4.096 may well be meant as 4096.
		if strings.Contains(text, ".") {
			return 0, ErrMalformed
		}
	case "kb", "kib":
		shift = 10
	case "mb", "mib":
		shift = 20
	case "gb", "gib":
		shift = 30
	default:
		return 0, ErrMalformed
	}
	size := new(big.Int).Lsh(number.Num(), shift)
	size.Quo(size, number.Denom())
	if !size.IsInt64() || size.Int64() > math.MaxInt {
		return 0, ErrMalformed
	}
	return int(size.Int64()), nil
}

// cutTerm splits a leading decimal number and its unit off text. The number is
// exact, so that 1.1s is 1100ms to the nanosecond.
func cutTerm(text string) (number *big.Rat, unit, rest string, ok bool) {
	const maxDigits = 40
	rest = strings.TrimLeft(text, "0123456789.")
	digits := text[:len(text)-len(rest)]
	if len(digits) > maxDigits {
		return nil, "", "", false
	}
	number, ok = new(big.Rat).SetString(digits)
	rest = strings.TrimLeft(rest, " ")
	after := strings.TrimLeft(rest, "abcdefghijklmnopqrstuvwxyz")
	return number, rest[:len(rest)-len(after)], strings.TrimLeft(after, " "), ok
}
