package schema

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Kind is a type of value.
type Kind[T any] struct {
	// Name appears in the key reference and Expected in errors.
	Name, Expected string
	Parse          func(string) (T, error)
	// Valid, if set, is asked of parsed values and of values set in Go.
	Valid func(T) bool
	// Format, if set, replaces fmt.Sprint.
	Format func(T) string
}

// ErrMalformed from a Kind's Parse is reported as the Kind's Expected.
var ErrMalformed = errors.New("malformed")

// Declare binds a key of any Kind to a field.
func Declare[T any](s Scope, key string, field *T, kind Kind[T], def, help string) *Key {
	expected := func() error { return errors.New("expected " + kind.Expected) }
	check := func(value T) error {
		if kind.Valid != nil && !kind.Valid(value) {
			return expected()
		}
		return nil
	}
	return s.add(key, &Key{
		Type: kind.Name, Default: def, Help: help,
		Set: func(text string) error {
			value, err := kind.Parse(text)
			if errors.Is(err, ErrMalformed) {
				return expected()
			}
			if err == nil {
				err = check(value)
			}
			if err == nil {
				*field = value
			}
			return err
		},
		Check: func() error { return check(*field) },
		Get: func() string {
			if kind.Format != nil {
				return kind.Format(*field)
			}
			return fmt.Sprint(*field)
		},
	})
}

// Flag declares an on/off key.
func (s Scope) Flag(key string, field *bool, def, help string) *Key {
	return Declare(s, key, field, Kind[bool]{Name: "flag", Expected: "on or off", Parse: ParseFlag}, def, help)
}

// Int declares a whole number of at least low.
func (s Scope) Int(key string, field *int, low int, def, help string) *Key {
	return s.Range(key, field, low, math.MaxInt, def, help)
}

// Range declares a whole number from low to high.
func (s Scope) Range(key string, field *int, low, high int, def, help string) *Key {
	bounds := fmt.Sprintf("from %d to %d", low, high)
	if high == math.MaxInt {
		bounds = fmt.Sprintf("from %d up", low)
	}
	return Declare(s, key, field, Kind[int]{
		Name: "integer " + bounds, Expected: "a whole number " + bounds, Parse: parseInt,
		Valid: func(n int) bool { return low <= n && n <= high },
	}, def, help)
}

// Ratio declares a number from 0 to 1.
func (s Scope) Ratio(key string, field *float64, def, help string) *Key {
	return Declare(s, key, field, Kind[float64]{
		Name: "number from 0 to 1", Expected: "a number from 0 to 1, such as 0.25", Parse: parseFloat,
		Valid: func(f float64) bool { return 0 <= f && f <= 1 },
	}, def, help)
}

// Size declares a number of bytes, at least low.
func (s Scope) Size(key string, field *int, low int, def, help string) *Key {
	expected := "a size such as 4096, 64KB or 4MB"
	if low > 0 {
		expected += fmt.Sprintf(", at least %d", low)
	}
	return Declare(s, key, field, Kind[int]{
		Name: "size", Expected: expected, Parse: ParseSize, Valid: func(n int) bool { return n >= low },
	}, def, help)
}

// Choice declares one of several words, separated by "|" in choices. The field
// gets the word as it is spelled there. Without a default it may be empty.
func (s Scope) Choice(key string, field *string, choices, def, help string) *Key {
	words := strings.Split(choices, "|")
	return Declare(s, key, field, Kind[string]{
		Name: strings.Join(words, ", "), Expected: "one of " + strings.Join(words, ", "),
		Parse: func(text string) (string, error) { return spelled(words, text), nil },
		Valid: func(word string) bool { return slices.Contains(words, word) || word == "" && def == "" },
	}, def, help)
}

// Enum declares one of several words, each standing for a Go value.
func Enum[T comparable](s Scope, key string, field *T, choices string, values []T, def, help string) *Key {
	words := strings.Split(choices, "|")
	return Declare(s, key, field, Kind[T]{
		Name: strings.Join(words, ", "), Expected: "one of " + strings.Join(words, ", "),
		Parse: func(text string) (value T, err error) {
			if i := slices.Index(words, spelled(words, text)); i >= 0 {
				return values[i], nil
			}
			return value, ErrMalformed
		},
		Valid: func(value T) bool { return slices.Contains(values, value) },
	}, def, help)
}

// Choices declares a comma-separated, non-empty selection of words.
func (s Scope) Choices(key string, field *[]string, choices, def, help string) *Key {
	words := strings.Split(choices, "|")
	return Declare(s, key, field, Kind[[]string]{
		Name: "list of " + strings.Join(words, ", "), Expected: "a comma-separated list of " + strings.Join(words, ", "),
		Parse: func(text string) ([]string, error) {
			items := splitList(text)
			for i := range items {
				items[i] = spelled(words, items[i])
			}
			return items, nil
		},
		Valid: func(items []string) bool {
			return len(items) > 0 && !slices.ContainsFunc(items, func(item string) bool { return !slices.Contains(words, item) })
		},
		Format: joinList,
	}, def, help)
}

// List declares comma-separated items.
func (s Scope) List(key string, field *[]string, def, help string) *Key {
	return Declare(s, key, field, Kind[[]string]{
		Name: "list", Expected: "a comma-separated list without control characters", Format: joinList,
		Parse: func(text string) ([]string, error) { return splitList(text), nil },
		Valid: func(items []string) bool { return printable(joinList(items)) },
	}, def, help)
}

func spelled(words []string, text string) string {
	for _, word := range words {
		if strings.EqualFold(word, text) {
			return word
		}
	}
	return text
}

func splitList(text string) []string {
	var items []string
	for item := range strings.SplitSeq(text, ",") {
		// Quotes may surround the whole list or each item.
		if item = strings.Trim(item, " \t\"'"); item != "" {
			items = append(items, item)
		}
	}
	return items
}

func joinList(items []string) string { return strings.Join(items, ",") }

func parseInt(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil {
		return 0, ErrMalformed
	}
	return n, nil
}

func parseFloat(text string) (float64, error) {
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, ErrMalformed
	}
	return f, nil
}
