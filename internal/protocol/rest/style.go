package rest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func appendScalar(dst []byte, name string, value wamp.Raw, escape escaper) ([]byte, error) {
	text, err := scalarText(name, value)
	if err != nil {
		return nil, err
	}
	if dst = escape(dst, text); len(dst) > maxExpansion {
		return nil, errTooLong
	}
	return dst, nil
}

func appendJoined(dst []byte, separator string, more []byte) []byte {
	if len(dst) > 0 && len(more) > 0 {
		dst = append(dst, separator...)
	}
	return append(dst, more...)
}

func appendPair(query []byte, key string, value wamp.Raw) ([]byte, error) {
	if len(query) > 0 {
		query = append(query, '&')
	}
	return appendScalar(append(appendForm(query, key), '='), key, value, appendForm)
}

// appendQuery repeats the key for a list of scalars, and leaves out a null.
func appendQuery(query []byte, kwargs wamp.Raw) (_ []byte, err error) {
	for key, value := range kwargs.Members() {
		switch value.Kind() {
		case wamp.KindNull:
		case wamp.KindList:
			for item := range value.Items() {
				if query, err = appendPair(query, key, item); err != nil {
					return nil, err
				}
			}
		default:
			if query, err = appendPair(query, key, value); err != nil {
				return nil, err
			}
		}
	}
	return query, nil
}

// appendFields spells a dict of any depth as a form: key[member] within a
// dict and key[index] within a list, except that a top-level list repeats its key
// for scalars. A field with a style is spelled in that.
func appendFields(form []byte, dict wamp.Raw, fields map[string]Field) (_ []byte, err error) {
	for name, member := range dict.Members() {
		if field := fields[name]; field.Style != "" && !isNull(member) {
			param := Param{Name: name, Kwarg: name, In: InQuery, Style: field.Style, Explode: field.Explode}
			text, err := param.appendTo(nil, member, appendForm)
			if err != nil {
				return nil, err
			}
			form = appendJoined(form, "&", text)
			continue
		}
		if member.Kind() != wamp.KindList {
			if form, err = appendBracketed(form, name, member); err != nil {
				return nil, err
			}
			continue
		}
		index := 0
		for item := range member.Items() {
			key := name
			if item.Kind() >= wamp.KindList {
				key += "[" + strconv.Itoa(index) + "]"
			}
			if form, err = appendBracketed(form, key, item); err != nil {
				return nil, err
			}
			index++
		}
	}
	return form, nil
}

// maxFormKey bounds the work of naming members that turn out to hold nothing.
const maxFormKey = 1024

func appendBracketed(form []byte, key string, value wamp.Raw) (_ []byte, err error) {
	if len(key) > maxFormKey {
		return nil, fmt.Errorf("the field name %s exceeds %d bytes", excerpt(key), maxFormKey)
	}
	switch value.Kind() {
	case wamp.KindNull:
	case wamp.KindDict:
		for name, member := range value.Members() {
			if form, err = appendBracketed(form, key+"["+name+"]", member); err != nil {
				return nil, err
			}
		}
	case wamp.KindList:
		index := 0
		for item := range value.Items() {
			if form, err = appendBracketed(form, key+"["+strconv.Itoa(index)+"]", item); err != nil {
				return nil, err
			}
			index++
		}
	default:
		return appendPair(form, key, value)
	}
	return form, nil
}

// spelling is a style in the terms of RFC 6570, on which OpenAPI's styles rest.
type spelling struct {
	// first opens the value. between parts exploded items, and comma the others.
	first, between, comma string
	// named puts "name=" before the value.
	named bool
}

func (p *Param) spelling() spelling {
	switch {
	case p.Style == StyleLabel:
		return spelling{".", ".", ",", false}
	case p.Style == StyleMatrix:
		return spelling{";", ";", ",", true}
	case p.Style == StyleSpaceDelimited:
		return spelling{"", "&", "%20", true}
	case p.Style == StylePipeDelimited:
		return spelling{"", "&", "%7C", true}
	case p.In == InQuery:
		return spelling{"", "&", ",", true}
	case p.In == InCookie:
		return spelling{"", "; ", ",", true}
	}
	return spelling{"", ",", ",", false}
}

// appendTo spells the parameter, with its name where the style has one.
func (p *Param) appendTo(dst []byte, value wamp.Raw, escape escaper) (_ []byte, err error) {
	if p.Style == StyleDeepObject {
		return appendBracketed(dst, p.Name, value)
	}
	if p.Style == StyleJSON {
		var compact bytes.Buffer
		if err := json.Compact(&compact, value.In(wamp.JSON).Bytes()); err != nil {
			return nil, err
		}
		value = wamp.Encode(wamp.MsgPack, compact.String())
	}
	s, kind, count := p.spelling(), value.Kind(), 0
	add := func(key string, item wamp.Raw) {
		switch {
		case count == 0:
			dst = append(dst, s.first...)
		case p.Explode:
			dst = append(dst, s.between...)
		default:
			dst = append(dst, s.comma...)
		}
		if kind == wamp.KindDict && p.Explode {
			dst = append(escape(dst, key), '=')
		} else if s.named && (count == 0 || p.Explode) {
			dst = append(escape(dst, p.Name), '=')
		}
		if kind == wamp.KindDict && !p.Explode {
			dst = append(escape(dst, key), s.comma...)
		}
		dst, err = appendScalar(dst, p.Kwarg, item, escape)
		count++
	}
	switch kind {
	case wamp.KindList:
		for item := range value.Items() {
			if add("", item); err != nil {
				break
			}
		}
	case wamp.KindDict:
		for key, member := range value.Members() {
			if isNull(member) {
				continue
			}
			if add(key, member); err != nil {
				break
			}
		}
	default:
		add("", value)
	}
	return dst, err
}
