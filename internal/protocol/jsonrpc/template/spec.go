package template

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

// spec is Python's format specification. Precision is -1 where there is none.
type spec struct {
	fill, align, sign, grouping, kind string
	positiveZero, alternate, zeroPad  bool
	width, precision                  int
}

var specForm = regexp.MustCompile(`(?s)^(?:(.)?([<>=^]))?([-+ ])?(z)?(#)?(0)?([0-9]*)([,_])?(?:\.([0-9]+))?([bcdeEfFgGnosxX%])?$`)

func (b *Batch) parseSpec(text string) (spec, error) {
	const longest, cost = 64, 8 * stepCost
	if text == "" {
		return spec{precision: -1}, nil
	}
	var parts []string
	if len(text) <= longest {
		parts = specForm.FindStringSubmatch(text)
	}
	if parts == nil {
		return spec{}, fmt.Errorf("%s is no format spec", excerpt(text))
	}
	s := spec{
		fill: parts[1], align: parts[2], sign: parts[3], grouping: parts[8], kind: parts[10],
		positiveZero: parts[4] != "", alternate: parts[5] != "", zeroPad: parts[6] != "",
	}
	// Atoi gives its largest value for anything larger.
	s.width, _ = strconv.Atoi(cmp.Or(parts[7], "0"))
	s.precision, _ = strconv.Atoi(cmp.Or(parts[9], "-1"))
	if err := b.fits(max(s.width, s.precision)); err != nil {
		return spec{}, err
	}
	if s.zeroPad && s.fill == "" {
		s.fill = "0"
	}
	// A precision's digits are worked out even if they are then trimmed as zeros.
	return s, b.spend(cost + digitCost*max(0, s.precision))
}

// pad brings prefix and body to the width. With "=" the filling goes between them.
func (s *spec) pad(prefix, body, usualAlign string) string {
	short := max(0, s.width-len(prefix)-utf8.RuneCountInString(body))
	fill := func(count int) string { return strings.Repeat(cmp.Or(s.fill, " "), count) }
	switch cmp.Or(s.align, usualAlign) {
	case "<":
		return prefix + body + fill(short)
	case "^":
		return fill(short/2) + prefix + body + fill(short-short/2)
	case "=":
		return prefix + fill(short) + body
	}
	return fill(short) + prefix + body
}

func (s *spec) text(text string) (string, error) {
	if s.kind != "" && s.kind != "s" || s.sign != "" || s.grouping != "" || s.align == "=" || s.alternate || s.positiveZero {
		return "", errors.New("the format spec is for a number, and the value is none")
	}
	count := 0
	for at := range text {
		if count == s.precision {
			text = text[:at]
			break
		}
		count++
	}
	return s.pad("", text, "<"), nil
}

func (s *spec) number(n number) (string, error) {
	switch forIntegers := s.kind != "" && strings.Contains("bcdoxX", s.kind); {
	case s.kind == "s" || forIntegers && n.whole == nil:
		return "", fmt.Errorf("the format %s does not suit this number", s.kind)
	case forIntegers || n.whole != nil && (s.kind == "" || s.kind == "n"):
		return s.integer(n.whole)
	}
	f := n.nearest()
	if s.kind == "%" {
		f *= 100
	}
	if math.IsInf(f, 0) {
		return "", errNumberTooLarge
	}
	text := s.float(math.Abs(f))
	if s.alternate && !strings.Contains(text, ".") {
		digits, rest := cutDigits(text)
		text = digits + "." + rest
	}
	if s.kind == "E" || s.kind == "G" {
		text = strings.ToUpper(text)
	}
	negative := math.Signbit(f) && (!s.positiveZero || strings.ContainsAny(text, "123456789"))
	digits, rest := cutDigits(text)
	return s.assemble(negative, "", digits, rest, 3), nil
}

func cutDigits(text string) (digits, rest string) {
	rest = strings.TrimLeft(text, "0123456789")
	return text[:len(text)-len(rest)], rest
}

func (s *spec) integer(n *big.Int) (string, error) {
	if s.precision >= 0 {
		return "", errors.New("an integer's format has no precision")
	}
	base, group, prefix := 10, 3, ""
	switch s.kind {
	case "c":
		if n.BitLen() > 31 || !utf8.ValidRune(rune(n.Int64())) {
			return "", errors.New("the number is no character")
		}
		return s.pad("", string(rune(n.Int64())), ">"), nil
	case "b":
		base, group = 2, 4
	case "o":
		base, group = 8, 4
	case "x", "X":
		base, group = 16, 4
	}
	if base != 10 && s.alternate {
		prefix = "0" + s.kind
	}
	digits := new(big.Int).Abs(n).Text(base)
	if s.kind == "X" {
		digits = strings.ToUpper(digits)
	}
	return s.assemble(n.Sign() < 0, prefix, digits, "", group), nil
}

func (s *spec) float(size float64) string {
	precision := s.precision
	if precision < 0 {
		if precision = 6; s.kind == "" {
			return floatText(size)
		}
	}
	switch s.kind {
	case "e", "E":
		return strconv.FormatFloat(size, 'e', precision, 64)
	case "f", "F":
		return strconv.FormatFloat(size, 'f', precision, 64)
	case "%":
		return strconv.FormatFloat(size, 'f', precision, 64) + "%"
	}
	// The general format: significant digits, with an exponent only if it is far from 0.
	precision = max(precision, 1)
	text, exponent, _ := strings.Cut(strconv.FormatFloat(size, 'e', precision-1, 64), "e")
	power, _ := strconv.Atoi(exponent)
	if exponent = "e" + exponent; power >= -4 && (power < precision-1 || power < precision && s.kind != "") {
		text, exponent = strconv.FormatFloat(size, 'f', precision-1-power, 64), ""
	}
	if !s.alternate && strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	if s.kind == "" && exponent == "" && !strings.Contains(text, ".") {
		text += ".0"
	}
	return text + exponent
}

// assemble adds the sign, the grouping and the padding.
func (s *spec) assemble(negative bool, prefix, digits, rest string, group int) string {
	if negative {
		prefix = "-" + prefix
	} else if s.sign != "-" {
		prefix = s.sign + prefix
	}
	align := s.align
	if align == "" && s.zeroPad {
		align = "="
	}
	if s.grouping != "" {
		// Leading zeros are grouped like other digits.
		if room := s.width - len(prefix) - len(rest); align == "=" && s.fill == "0" && room > 0 {
			digits = strings.Repeat("0", max(0, room-(room-1)/(group+1)-len(digits))) + digits
		}
		var grouped strings.Builder
		for i := range len(digits) {
			if i > 0 && (len(digits)-i)%group == 0 {
				grouped.WriteString(s.grouping)
			}
			grouped.WriteByte(digits[i])
		}
		digits = grouped.String()
	}
	return s.pad(prefix, digits+rest, cmp.Or(align, ">"))
}
