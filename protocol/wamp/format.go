package wamp

// Format is a serializer.
type Format uint8

// The serializers.
const (
	JSON Format = iota
	MsgPack
	CBOR
	formatCount = iota
)

var formatNames = [formatCount]string{"json", "msgpack", "cbor"}

func (f Format) String() string { return formatNames[f] }

// Subprotocol is the format's name in a WebSocket handshake.
func (f Format) Subprotocol() string { return "wamp.2." + formatNames[f] }

// ParseFormat accepts a format's name or its subprotocol.
func ParseFormat(name string) (Format, bool) {
	for f := range Format(formatCount) {
		if name == f.String() || name == f.Subprotocol() {
			return f, true
		}
	}
	return JSON, false
}
