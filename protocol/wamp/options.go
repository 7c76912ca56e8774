package wamp

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Options reads typed values from a message's options, or from keyword arguments,
// and remembers the first that has the wrong type. Null counts as absent.
type Options struct {
	Dict Dict
	// Err names the first wrongly typed value.
	Err error
}

func (o *Options) refuse(key, want string) {
	if o.Err == nil {
		o.Err = fmt.Errorf("%s must be %s", key, want)
	}
}

// Bool reads a boolean.
func (o *Options) Bool(key string, absent bool) bool {
	switch v := o.Dict[key].(type) {
	case bool:
		return v
	case nil:
	default:
		o.refuse(key, "true or false")
	}
	return absent
}

// String reads a string, or "".
func (o *Options) String(key string) string {
	text, ok := o.Dict[key].(string)
	if !ok && o.Dict[key] != nil {
		o.refuse(key, "a string")
	}
	return text
}

// Choice reads one of the names and returns its index, or absent.
func (o *Options) Choice(key string, absent int, names ...string) int {
	if o.Dict[key] == nil {
		return absent
	}
	text, _ := o.Dict[key].(string)
	i := slices.Index(names, text)
	if i < 0 {
		o.refuse(key, "one of "+strings.Join(names, ", "))
		return absent
	}
	return i
}

// Count reads a whole number that is not negative, or 0.
func (o *Options) Count(key string) int64 {
	n, ok := AsInt(o.Dict[key])
	if !ok && o.Dict[key] != nil || n < 0 {
		o.refuse(key, "a whole number, 0 or more")
		return 0
	}
	return n
}

// Match reads the option "match".
func (o *Options) Match() Match { return Match(o.Choice("match", int(MatchExact), matchNames[:]...)) }

// optionSet reads a list as a set, which is nil only if the list is absent.
func optionSet[T comparable](o *Options, key, want string, convert func(Value) (T, bool)) map[T]bool {
	if o.Dict[key] == nil {
		return nil
	}
	set := map[T]bool{}
	list, ok := o.Dict[key].(List)
	if !ok {
		// A list built inside the process may be a typed slice.
		list, ok = Encode(MsgPack, o.Dict[key]).Decode().(List)
	}
	for i := 0; ok && i < len(list); i++ {
		var item T
		item, ok = convert(list[i])
		set[item] = true
	}
	if !ok {
		o.refuse(key, want)
	}
	return set
}

func (o *Options) ids(key string) map[ID]bool {
	return optionSet(o, key, "a list of session ids", AsID)
}

func (o *Options) names(key string) map[string]bool {
	return optionSet(o, key, "a list of strings", func(v Value) (string, bool) { s, ok := v.(string); return s, ok })
}

var customName = regexp.MustCompile(`^x_([a-z][0-9a-z_]+)?$`)

// choiceOrCustom checks an enc_* option as Autobahn does, which as a receiver drops
// its connection over any other value.
func (o *Options) choiceOrCustom(key string, names ...string) {
	if name := o.String(key); o.Dict[key] != nil && !slices.Contains(names, name) && !customName.MatchString(name) {
		o.refuse(key, "one of "+strings.Join(names, ", ")+", or a lower-case name that starts with x_")
	}
}

// forwarded collects the options that travel on in the receiver's details: those
// that describe an opaque payload, trace context, and any that start with "x_".
func (o *Options) forwarded() (details Dict) {
	for key, value := range o.Dict {
		switch key {
		case "ppt_scheme", "ppt_serializer", "ppt_cipher", "ppt_keyid", "enc_key",
			"traceparent", "tracestate", "transaction_hash":
			o.String(key)
		case "enc_algo":
			o.choiceOrCustom(key, "cryptobox", "mqtt", "xbr", "null")
		case "enc_serializer":
			o.choiceOrCustom(key, "json", "msgpack", "cbor", "ubjson", "flatbuffers")
		case "x_acknowledged_delivery":
			continue // Autobahn takes it for the broker's, and disconnects over a wrong type
		default:
			if !strings.HasPrefix(key, "x_") {
				continue
			}
		}
		if value != nil {
			details = With(details, key, value)
		}
	}
	return details
}

// DropClaimedIdentity removes from a client's options the part of x_meta that
// receivers take for the router's word on who is calling.
func DropClaimedIdentity(options Dict) {
	if meta, given := options["x_meta"].(Dict); given {
		delete(meta, "auth")
	}
}

// With sets a key in a dict that may be nil, and returns the dict.
func With(d Dict, key string, value Value) Dict {
	if d == nil {
		d = Dict{}
	}
	d[key] = value
	return d
}

// Opaque reports whether options or details mark their payload as passed through.
func Opaque(d Dict) bool { return len(d) > 0 && (d["ppt_scheme"] != nil || d["enc_algo"] != nil) }

// CallOptions are the options of a CALL.
type CallOptions struct {
	// Timeout is 0 when the caller set none.
	Timeout                               time.Duration
	ReceiveProgress, Progress, DiscloseMe bool
	// RoutingKey selects the callee under the jump_consistent_hash policy.
	RoutingKey string
	Forwarded  Dict
}

// ParseCallOptions checks and reads the options of a CALL.
func ParseCallOptions(d Dict) (CallOptions, error) {
	if len(d) == 0 {
		return CallOptions{}, nil
	}
	const century = 100 * 365 * 24 * 60 * 60 * 1000 // keeps a Duration from overflowing
	o := Options{Dict: d}
	parsed := CallOptions{Timeout: time.Duration(min(o.Count("timeout"), century)) * time.Millisecond}
	// Every face that has deadlines sets a timeout, and seldom anything else.
	if len(d) == 1 && parsed.Timeout > 0 {
		return parsed, nil
	}
	parsed.ReceiveProgress = o.Bool("receive_progress", false)
	parsed.Progress = o.Bool("progress", false)
	parsed.DiscloseMe = o.Bool("disclose_me", false)
	parsed.RoutingKey = o.String("rkey")
	if parsed.Forwarded = o.forwarded(); parsed.RoutingKey == "" {
		parsed.RoutingKey = o.String("_routing_key") // Bondy's name
	}
	return parsed, o.Err
}

// ParseReplyOptions checks the options of a YIELD, or the details of a callee's
// ERROR, and returns the details that the caller gets.
func ParseReplyOptions(d Dict) (forwarded Dict, progress bool, err error) {
	if len(d) == 0 {
		return nil, false, nil
	}
	o := Options{Dict: d}
	forwarded, progress = o.forwarded(), o.Bool("progress", false)
	return forwarded, progress, o.Err
}

// CancelMode says what becomes of a cancelled call's invocation.
type CancelMode uint8

// The modes of CANCEL.
const (
	CancelSkip CancelMode = iota
	CancelKill
	CancelKillNoWait
)

var cancelModeNames = [...]string{"skip", "kill", "killnowait"}

func (m CancelMode) String() string { return cancelModeNames[m] }

// ParseCancelOptions reads the mode of a CANCEL, which defaults to killnowait.
func ParseCancelOptions(d Dict) (CancelMode, error) {
	o := Options{Dict: d}
	mode := CancelMode(o.Choice("mode", int(CancelKillNoWait), cancelModeNames[:]...))
	return mode, o.Err
}

// Invoke is the policy that picks one callee of a shared registration.
type Invoke uint8

// The invocation policies. The last three are Bondy's.
const (
	InvokeSingle Invoke = iota
	InvokeRoundRobin
	InvokeRandom
	InvokeFirst
	InvokeLast
	InvokeConsistentHash
	InvokeLeastLoaded
	InvokeLeastLoadedSample
)

var invokeNames = [...]string{
	"single", "roundrobin", "random", "first", "last",
	"jump_consistent_hash", "queue_least_loaded", "queue_least_loaded_sample",
}

func (i Invoke) String() string { return invokeNames[i] }

// RegisterOptions are the options of a REGISTER.
type RegisterOptions struct {
	Match                          Match
	Invoke                         Invoke
	DiscloseCaller, ForwardTimeout bool
	// Force takes a single registration from the callee that holds it.
	Force bool
}

// ParseRegisterOptions checks and reads the options of a REGISTER.
func ParseRegisterOptions(d Dict) (RegisterOptions, error) {
	o := Options{Dict: d}
	parsed := RegisterOptions{
		Match:          o.Match(),
		Invoke:         Invoke(o.Choice("invoke", int(InvokeSingle), invokeNames[:]...)),
		DiscloseCaller: o.Bool("disclose_caller", false),
		ForwardTimeout: o.Bool("forward_timeout", false),
		Force:          o.Bool("force_reregister", false),
	}
	return parsed, o.Err
}
