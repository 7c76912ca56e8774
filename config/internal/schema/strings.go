package schema

import (
	"strings"
	"time"
)

// Header declares the value of a response header, where "off" means it is not sent.
func (s Scope) Header(key string, field *string, def, help string) *Key {
	k := s.Text(key, field, def, help+" `off` leaves it out.")
	set := k.Set
	k.Set = func(text string) error {
		if strings.EqualFold(text, "off") {
			text = ""
		}
		return set(text)
	}
	return k
}

// Template declares one line of text from which surrounding quotes are dropped,
// such as a URL path or a claim's name.
func (s Scope) Template(key string, field *string, def, help string) *Key {
	k := s.Text(key, field, def, help)
	k.FreeText = false
	return k
}

// Seconds declares a duration that is rounded up to whole seconds.
func (s Scope) Seconds(key string, field *time.Duration, def, help string) *Key {
	k := s.duration(key, field, "duration", 0, Infinity-time.Second, def, help+" Rounded up to seconds.")
	set := k.Set
	k.Set = func(text string) error {
		err := set(text)
		if err == nil {
			*field = (*field + time.Second - 1).Truncate(time.Second)
		}
		return err
	}
	return k
}
