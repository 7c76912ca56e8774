package wamp

import (
	"fmt"
	"math"
)

// take returns the next element, or an absent one past the end.
func (e *envelope) take() Raw {
	if e.taken == e.count {
		return Raw{}
	}
	b := e.bounds[e.taken]
	e.taken++
	return Raw{e.data[b.start:b.end:b.end], e.format}
}

func (e *envelope) refuse(name, want string, got Kind) {
	if e.err == nil {
		e.err = fmt.Errorf("%s must be %s, got %s", name, want, got)
	}
}

func (e *envelope) id(name string) ID { return ID(e.number(name, 1, MaxID)) }

func (e *envelope) number(name string, low, high ID) uint64 {
	element := e.take()
	if e.format == JSON && !element.Absent() {
		if n, ok := smallUint(element.data); ok && ID(n) >= low && ID(n) <= high {
			return n
		}
	}
	var t token
	element.open(&t)
	switch {
	case t.kind == KindInt && !t.negative && t.big == nil && ID(t.number) >= low && ID(t.number) <= high:
		return t.number
	case t.kind == KindFloat && t.float == math.Trunc(t.float) && t.float >= float64(low) && t.float <= float64(high):
		return uint64(t.float)
	}
	e.refuse(name, fmt.Sprintf("a whole number from %d to %d", low, high), t.kind)
	return 0
}

func (e *envelope) text(name string) string {
	element := e.take()
	text, ok := element.Text()
	if !ok {
		e.refuse(name, "a string", element.Kind())
	}
	return text
}

func (e *envelope) optionalDict(name string) Dict {
	if e.taken == e.count {
		return nil
	}
	return e.dict(name)
}

// dict returns nil for an empty dict, so that the usual message allocates none.
func (e *envelope) dict(name string) Dict {
	element := e.take()
	if e.format == JSON && string(element.data) == "{}" || !element.Absent() && element.Empty() {
		return nil
	}
	if kind := element.Kind(); kind != KindDict {
		e.refuse(name, "a dict", kind)
		return nil
	}
	value, ok := element.DecodeAtMost(maxOptionValues)
	if !ok && e.err == nil {
		e.err = fmt.Errorf("%s hold too many values: the limit is %d", name, maxOptionValues)
	}
	dict, _ := value.(Dict)
	return dict
}

func (e *envelope) payload(options Dict) (p Payload) {
	args := e.take()
	switch kind := args.Kind(); {
	case kind == KindList:
		p.Args = args
	case kind == KindBytes && options["enc_algo"] != nil:
		return Payload{Args: args}
	case !args.Empty():
		e.refuse("arguments", "a list", kind)
	}
	kwargs := e.take()
	switch kind := kwargs.Kind(); {
	case kind == KindDict:
		p.Kwargs = kwargs
	case !kwargs.Empty():
		e.refuse("keyword arguments", "a dict", kind)
	}
	return p
}
