// Package conf splits the text of a configuration file into lines of meaning.
package conf

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line is a setting, an include or a mistake. No error quotes the line, which may hold a secret.
type Line struct {
	Number int
	// Path holds the key's segments; it is nil for an include.
	Path []string
	// Value is the setting's value or the include's path, with quotes and references intact.
	Value string
	// InnerHash is set when Value holds a '#'; Commented when a comment followed it.
	InnerHash, Commented bool
	Err                  error
}

// Parse returns the lines of text that are neither blank nor comments.
func Parse(text string) []Line {
	var lines []Line
	number := 0
	for content := range strings.FieldsFuncSeq(strings.ReplaceAll(text, "\n", " \n"), isLineEnd) {
		number++
		content, commented := cutComment(content)
		if content = Trim(content); content == "" {
			continue
		}
		line := parseLine(content)
		line.Number, line.Commented, line.InnerHash = number, commented, strings.Contains(line.Value, "#")
		lines = append(lines, line)
	}
	return lines
}

func isLineEnd(r rune) bool { return r == '\n' || r == '\u0085' || r == '\u2028' || r == '\u2029' }

func parseLine(content string) Line {
	if word := strings.IndexFunc(content, isBlank); word > 0 && strings.EqualFold(content[:word], "include") {
		if path := Trim(content[word:]); !strings.HasPrefix(path, "=") {
			return Line{Value: path}
		}
	}
	return ParseSetting(content)
}

// ParseSetting reads "key = value", in which '#' has no special meaning.
func ParseSetting(content string) Line {
	key, value, found := strings.Cut(content, "=")
	if !found {
		return Line{Err: errors.New("expected key = value, include path, or a comment that starts with #")}
	}
	path, err := ParseKey(Trim(key))
	return Line{Path: path, Value: Trim(value), Err: err}
}

// ParseKey splits a key at its unescaped dots.
func ParseKey(key string) ([]string, error) {
	malformed := errors.New("expected a key of letters, digits, _ and - in segments joined by dots, then =")
	var path []string
	var segment []byte
	for i := 0; i <= len(key); i++ {
		switch {
		case i == len(key) || key[i] == '.':
			if len(segment) == 0 {
				return nil, malformed
			}
			path, segment = append(path, string(segment)), segment[:0]
		case strings.HasPrefix(key[i:], `\.`):
			segment = append(segment, '.')
			i++
		case isKeyByte(key[i]):
			segment = append(segment, key[i])
		default:
			return nil, malformed
		}
	}
	return path, nil
}

func isKeyByte(b byte) bool {
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '_' || b == '-'
}

func cutComment(line string) (content string, found bool) {
	afterBlank := true
	for i, r := range line {
		if r == '#' && afterBlank {
			return line[:i], true
		}
		afterBlank = isBlank(r)
	}
	return line, false
}

// isBlank includes the invisible characters that come along when text is pasted from a page.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\u200b' || r == '\ufeff' }

// Trim removes outer blanks.
func Trim(text string) string { return strings.TrimFunc(text, isBlank) }

// Unquote removes one pair of straight or curly quotes around the whole of text.
func Unquote(text string) (inner string, quoted bool) {
	for _, pair := range []string{`""`, `''`, "“”", "‘’"} {
		_, size := utf8.DecodeRuneInString(pair)
		opening, closing := pair[:size], pair[size:]
		if len(text) >= len(pair) && strings.HasPrefix(text, opening) && strings.HasSuffix(text, closing) {
			if inner = text[size : len(text)-size]; !strings.Contains(inner, closing) {
				return inner, true
			}
		}
	}
	return text, false
}
