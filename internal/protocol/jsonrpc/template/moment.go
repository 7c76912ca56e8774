package template

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/patchbay-router/patchbay/protocol/wamp"
)

// moment is a time that remembers whether it was given with an offset.
type moment struct {
	time.Time
	zoned bool
}

func fromClock(show func(time.Time) wamp.Value) function {
	return function{run: func(b *Batch, _ []wamp.Raw) (wamp.Value, error) { return show(b.options.Now()), nil }}
}

func unixSeconds(now time.Time) wamp.Value   { return float64(now.UnixMicro()) / 1e6 }
func localTime(now time.Time) wamp.Value     { return moment{now, true}.dateAndTime() }
func universalTime(now time.Time) wamp.Value { return localTime(now.UTC()) }
func localDate(now time.Time) wamp.Value     { return moment{now, true}.date() }

func onMoment(show func(moment) string) function {
	return function{arity: 1, run: func(b *Batch, args []wamp.Raw) (wamp.Value, error) {
		m, err := b.momentOf(args[0])
		return show(m), err
	}}
}

func (m moment) date() string { return m.Format(time.DateOnly) }

func (m moment) dateAndTime() string {
	layout := "2006-01-02T15:04:05"
	if m.Nanosecond() >= int(time.Microsecond) {
		layout += ".000000"
	}
	if m.zoned {
		layout += "-07:00"
	}
	return m.Format(layout)
}

// momentOf reads ISO 8601's calendar forms, basic and extended.
func (b *Batch) momentOf(value wamp.Raw) (moment, error) {
	const longest = 64
	text, err := textOf(value)
	if err != nil {
		return moment{}, err
	}
	text = strings.Replace(text, " ", "T", 1)
	for _, layout := range [...]string{
		"2006-01-02T15:04:05", time.DateOnly, "2006-01-02T15:04", "2006-01-02T15",
		"20060102T150405", "20060102", "20060102T1504", "20060102T15",
	} {
		for _, zone := range [...]string{"", "Z07:00", "Z0700", "Z07"} {
			if len(text) > longest {
				break
			}
			if err := b.step(0); err != nil {
				return moment{}, err
			}
			if parsed, err := time.Parse(layout+zone, text); err == nil {
				return moment{parsed, zone != ""}, nil
			}
		}
	}
	return moment{}, errors.New("the string is no ISO 8601 date or time")
}

// secondsBetween takes a time with no offset for UTC.
func (b *Batch) secondsBetween(from, to wamp.Raw) (wamp.Value, error) {
	start, errStart := b.momentOf(from)
	end, errEnd := b.momentOf(to)
	return float64(end.UnixMicro()-start.UnixMicro()) / 1e6, cmp.Or(errEnd, errStart)
}
