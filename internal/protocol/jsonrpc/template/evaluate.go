package template

import (
	"errors"
	"fmt"
	"strings"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// evaluate gives the value of the text between an expression's brackets.
func (b *Batch) evaluate(source string, depth int) (wamp.Raw, error) {
	if depth > maxNesting {
		return wamp.Raw{}, errTooNested
	}
	arguments, err := b.split(source)
	if err != nil {
		return wamp.Raw{}, err
	}
	operator := "!s"
	if strings.HasPrefix(source, "!") {
		if operator, arguments = arguments[0].text, arguments[1:]; len(arguments) == 0 {
			return wamp.Raw{}, fmt.Errorf("%s needs an argument", excerpt(operator))
		}
	}
	var value wamp.Raw
	switch operator {
	case "!s":
		value, err = b.selection(arguments, depth)
	case "!e":
		value, err = b.literals(arguments, depth)
	case "!f":
		value, err = b.formatted(arguments, depth)
	case "!x":
		value, err = b.call(arguments, depth)
	default:
		err = fmt.Errorf("the operator %s is none of !s, !e, !f and !x", excerpt(operator))
	}
	if err == nil {
		err = b.fits(len(value.Bytes()))
	}
	if err == nil {
		err = b.spend(outputCost * len(value.Bytes()))
	}
	return value, err
}

// nameOf reads an argument that is a path or a function's name.
func (b *Batch) nameOf(a argument, depth int) (string, error) {
	if !a.isExpression {
		return a.text, nil
	}
	value, err := b.evaluate(a.text, depth+1)
	if err != nil {
		return "", err
	}
	if value.Kind() == wamp.KindInt {
		return value.String(), nil
	}
	return textOf(value)
}

// valueOf reads an argument that is an expression or a literal.
func (b *Batch) valueOf(a argument, depth int) (wamp.Raw, error) {
	if a.isExpression {
		return b.evaluate(a.text, depth+1)
	}
	return b.literal(a.text)
}

// valuesOf collects what read makes of each argument, within the size bound.
func (b *Batch) valuesOf(arguments []argument, depth int, read func(argument, int) (wamp.Raw, error)) ([]wamp.Raw, error) {
	values, size := make([]wamp.Raw, len(arguments)), 0
	for i, a := range arguments {
		var err error
		if values[i], err = read(a, depth); err != nil {
			return nil, err
		}
		size += len(values[i].Bytes())
		if err := b.fits(size); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (b *Batch) selection(arguments []argument, depth int) (wamp.Raw, error) {
	if len(arguments) > 2 {
		return wamp.Raw{}, errors.New("a selection takes a path and one default; put a default with a colon in backquotes")
	}
	path, err := b.nameOf(arguments[0], depth)
	if err != nil {
		return wamp.Raw{}, err
	}
	// The default is worked out once, and only if it is needed.
	var fallback wamp.Raw
	return b.find(path, ".", func() (_ wamp.Raw, err error) {
		if len(arguments) == 1 {
			return wamp.Raw{}, fmt.Errorf("no earlier result has %s", excerpt(path))
		}
		if fallback.Absent() {
			if fallback, err = b.valueOf(arguments[1], depth); !arguments[1].isExpression && errors.Is(err, errNoLiteral) {
				fallback, err = encode(arguments[1].text), nil
			}
		}
		return fallback, err
	})
}

// find follows a path from the batch's results, and asks missing wherever it fails.
func (b *Batch) find(path, separator string, missing func() (wamp.Raw, error)) (wamp.Raw, error) {
	if err := b.spend(stepCost * strings.Count(path, separator)); err != nil {
		return wamp.Raw{}, err
	}
	keys := strings.Split(path, separator)
	return b.follow(b.results[keys[0]], keys[1:], missing)
}

func (b *Batch) follow(from wamp.Raw, keys []string, missing func() (wamp.Raw, error)) (wamp.Raw, error) {
	if err := b.step(len(from.Bytes())); err != nil {
		return wamp.Raw{}, err
	}
	switch {
	case from.Absent():
		return missing()
	case len(keys) == 0:
		return from, nil
	case from.Kind() != wamp.KindList:
		return b.follow(from.Get(keys[0]), keys[1:], missing)
	}
	var found []wamp.Raw
	size := 0
	for item := range from.Items() {
		value, err := b.follow(item, keys, missing)
		if err != nil {
			return wamp.Raw{}, err
		}
		found, size = append(found, value), size+len(value.Bytes())+1
		if err := b.fits(size); err != nil {
			return wamp.Raw{}, err
		}
	}
	return encode(found), b.spend(size)
}

func (b *Batch) literals(arguments []argument, depth int) (wamp.Raw, error) {
	values, err := b.valuesOf(arguments, depth, func(a argument, depth int) (wamp.Raw, error) {
		value, err := b.valueOf(a, depth)
		if text, isText := value.Text(); err == nil && isText && a.isExpression {
			return b.literal(text)
		}
		return value, err
	})
	switch {
	case err != nil:
		return wamp.Raw{}, err
	case len(values) == 1:
		return values[0], nil
	}
	return encode(values), nil
}

func (b *Batch) call(arguments []argument, depth int) (wamp.Raw, error) {
	name, err := b.nameOf(arguments[0], depth)
	if err != nil {
		return wamp.Raw{}, err
	}
	f, known := functions[name]
	switch given := len(arguments) - 1; {
	case !known:
		return wamp.Raw{}, fmt.Errorf("there is no function %s", excerpt(name))
	case f.variadic && given < f.arity:
		return wamp.Raw{}, fmt.Errorf("%s needs an argument", name)
	case !f.variadic && given != f.arity:
		return wamp.Raw{}, fmt.Errorf("%s takes %d argument(s), not %d", name, f.arity, given)
	}
	values, err := b.valuesOf(arguments[1:], depth, b.valueOf)
	if err != nil {
		return wamp.Raw{}, err
	}
	value, err := f.run(b, values)
	if err != nil {
		return wamp.Raw{}, fmt.Errorf("%s: %w", name, err)
	}
	return encode(value), nil
}
