package textfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// maxGrowth stops references that multiply each other.
const maxGrowth = 16 << 20

// Expander fills in references. What it fills in is never scanned again.
type Expander struct {
	// Env resolves ${NAME}.
	Env func(name string) (string, bool)
	// Key, if set, resolves $(key).
	Key func(name string) (string, error)
	// JSON escapes what lands inside a string, so that it stays text.
	JSON bool
}

// Error is a reference that could not be filled in.
type Error struct {
	Line int
	Err  error
}

// Expand returns text with its references filled in, and every one that failed.
func (e Expander) Expand(text string) (string, []Error) {
	var out strings.Builder
	var failures []Error
	line, inString, limit := 1, false, len(text)+maxGrowth
	for text != "" {
		n := 1
		switch {
		case text[0] == '$' && e.opens(text[1:]):
			var value string
			var err error
			if value, n, err = e.reference(text); err != nil {
				failures = append(failures, Error{line, err})
			}
			if inString {
				quoted, _ := json.Marshal(value)
				value = string(quoted[1 : len(quoted)-1])
			}
			if out.Len()+len(value) > limit {
				return "", append(failures, Error{line, fmt.Errorf("references add more than %d MB", maxGrowth>>20)})
			}
			out.WriteString(value)
			text = text[n:]
			continue
		case strings.HasPrefix(text, "$$") && e.opens(text[2:]):
			text, n = text[1:], 2
		case text[0] == '\n':
			line++
		case text[0] == '"' && e.JSON:
			inString = !inString
		case inString && (strings.HasPrefix(text, `\"`) || strings.HasPrefix(text, `\\`)):
			n = 2
		}
		out.WriteString(text[:n])
		text = text[n:]
	}
	return out.String(), failures
}

func (e Expander) opens(text string) bool {
	return strings.HasPrefix(text, "{") || e.Key != nil && strings.HasPrefix(text, "(")
}

// reference resolves the reference that text starts with and returns its length.
func (e Expander) reference(text string) (value string, length int, err error) {
	const word = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"
	if text[1] == '(' {
		rest := strings.TrimLeft(text[2:], word+`.-\`)
		name := text[2 : len(text)-len(rest)]
		if name == "" || !strings.HasPrefix(rest, ")") {
			return "", 2, errors.New("expected $(key); write $$( for the characters themselves")
		}
		value, err = e.Key(name)
		return value, len(name) + 3, err
	}
	rest := strings.TrimLeft(text[2:], word)
	name := text[2 : len(text)-len(rest)]
	if name == "" || !strings.HasPrefix(rest, "}") {
		return "", 2, errors.New("expected ${NAME} with only letters, digits and underscores; write $${ for the characters themselves")
	}
	value, set := e.Env(name)
	if !set {
		err = fmt.Errorf("the environment variable %s is not set", name)
	}
	return value, len(name) + 3, err
}
