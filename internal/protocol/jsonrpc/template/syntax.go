package template

import (
	"errors"
	"strings"
)

var errUnbalanced = errors.New("its brackets or backquotes do not pair up")

// argument is a whole string or one part of an expression, less its outer brackets
// or backquotes.
type argument struct {
	text         string
	isExpression bool
}

func classify(text string) (argument, error) {
	if len(text) >= 2 && text[0] == '`' && text[len(text)-1] == '`' {
		return argument{text: text[1 : len(text)-1]}, nil
	}
	switch opens, closes := strings.HasPrefix(text, "["), strings.HasSuffix(text, "]"); {
	case opens && closes:
		return argument{text[1 : len(text)-1], true}, nil
	case opens || closes:
		return argument{}, errors.New("there is a bracket at only one end; put plain text in backquotes")
	}
	return argument{text: text}, nil
}

// split cuts the inside of an expression at its own colons.
func (b *Batch) split(source string) ([]argument, error) {
	var arguments []argument
	for {
		end, err := argumentEnd(source)
		if err != nil {
			return nil, err
		}
		if err := b.step(end); err != nil {
			return nil, err
		}
		next, err := classify(source[:end])
		if err != nil {
			return nil, err
		}
		if arguments = append(arguments, next); end == len(source) {
			return arguments, nil
		}
		source = source[end+1:]
	}
}

// argumentEnd finds the first colon outside brackets and backquotes. A backquote counts
// only at the edge of an argument, so text may hold one.
func argumentEnd(source string) (int, error) {
	depth := 0
	for at := 0; at < len(source); at++ {
		switch c := source[at]; {
		case c == '`' && (at == 0 || depth > 0 && (source[at-1] == ':' || source[at-1] == '[')):
			if at = closingBackquote(source, at+1, depth > 0); at < 0 {
				return 0, errUnbalanced
			}
		case c == '[':
			depth++
		case c == ']':
			if depth--; depth < 0 {
				return 0, errUnbalanced
			}
		case c == ':' && depth == 0:
			return at, nil
		}
	}
	if depth > 0 {
		return 0, errUnbalanced
	}
	return len(source), nil
}

func closingBackquote(source string, from int, nested bool) int {
	for at := from; at < len(source); at++ {
		if source[at] == '`' && (at+1 == len(source) || source[at+1] == ':' || nested && source[at+1] == ']') {
			return at
		}
	}
	return -1
}
