package schema

import "time"

// Duration declares a finite duration that may be zero.
func (s Scope) Duration(key string, field *time.Duration, def, help string) *Key {
	return s.duration(key, field, "duration", 0, Infinity-1, def, help)
}

// Timeout declares a finite duration above zero.
func (s Scope) Timeout(key string, field *time.Duration, def, help string) *Key {
	return s.duration(key, field, "duration above 0", 1, Infinity-1, def, help)
}

// Patience declares a duration that may be zero or Infinity.
func (s Scope) Patience(key string, field *time.Duration, def, help string) *Key {
	return s.duration(key, field, "duration or infinity", 0, Infinity, def, help)
}

// Idle declares an idle timeout: above zero, or Infinity, which a file may also write as 0.
func (s Scope) Idle(key string, field *time.Duration, def, help string) *Key {
	k := s.duration(key, field, "duration above 0, or infinity", 1, Infinity, def, help)
	set := k.Set
	k.Set = func(text string) error {
		if d, err := ParseDuration(text); err == nil && d == 0 {
			text = "infinity"
		}
		return set(text)
	}
	return k
}

func (s Scope) duration(key string, field *time.Duration, name string, low, high time.Duration, def, help string) *Key {
	expected := "a " + name
	if high < Infinity {
		expected = "a finite " + name
	}
	return Declare(s, key, field, Kind[time.Duration]{
		Name: name, Expected: expected + ", such as 500ms, 30s or 1h30m", Parse: ParseDuration,
		Valid: func(d time.Duration) bool { return low <= d && d <= high }, Format: formatDuration,
	}, def, help)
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
